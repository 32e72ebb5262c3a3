"""Puts a sample of a compiled policy's calls to the Python method too."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsim.engines.schedule import Disagreement
from netsim.engines.slot_loop import Knowledge
from netsim.engines.translation.groups import Group
from netsim.model.channel import OUTCOMES
from netsim.model.node import memory_maker, node_from
from netsim.model.policy import ask
from netsim.numerics.jit import Array
from netsim.settings import Settings

_CANDIDATES = 1024


def audited_slots(settings: Settings) -> Iterator[int]:
    """Close together at first, then spread over the whole run, with its last slot among them."""
    widest = max(settings.slots // 64, 16)
    slot, last = 0, settings.slots - 1
    while True:
        yield slot
        step = min(slot // 4, widest, 2**17) + 1
        following = slot + step - slot * 7919 % (step // 2 + 1)  # Keeps out of step with periods.
        slot = last if slot < last < following else following


class Audit:
    """What members of a group know as a slot begins: all of them, or else a stretch in rotation."""

    def __init__(
        self,
        settings: Settings,
        group: Group,
        known: Knowledge,
        states: Array,
        of_all: bool = False,
    ) -> None:
        self._settings, self._group = settings, group
        self._slot, self._heard = int(known.slot[0]), OUTCOMES[known.heard[0]]
        first = self._slot * 7919 % -(-len(group.nodes) // _CANDIDATES) * _CANDIDATES
        self._members = slice(None) if of_all else slice(first, first + _CANDIDATES)
        self._nodes = nodes = group.nodes[self._members]
        self._previous, self._state = states[:, nodes]
        events = known.last_change, known.last_sent, known.last_delivery, known.acked, known.failed
        self._events = [array[nodes] for array in events]
        self._memories = group.arrays.memory[self._members].copy()
        self._new_memory = memory_maker(group.policies[0].Memory)

    def ask_all(self) -> None:
        """Make every call in Python, so that a fault of the user's is raised at their line."""
        for at in range(len(self._nodes)):
            self._ask(at)

    def compare(self, known: Knowledge) -> None:
        """After the slot, try calls whose answers differ, some on a change, and a few more."""
        answers = known.probability[self._nodes]
        memories = self._group.arrays.memory[self._members]
        _, unlike = np.unique(answers, return_index=True)
        changed = np.flatnonzero(self._state != self._previous)
        rotating = ((self._slot + turn * 101) % len(answers) for turn in range(3))
        for at in {*unlike[:: -(-len(unlike) // 6)], *changed[:3], *rotating}:
            answer = min(max(float(answers[at]), 0.0), 1.0)  # As `ask` forgives rounding.
            python, compiled = self._ask(at), (answer, *self._fields(memories[at]))
            if not all(map(_agree, python, compiled)):
                raise Disagreement(
                    f"in slot {self._slot:,} {type(self._group.policies[0]).__name__} gave "
                    f"{compiled} when compiled and {python} in Python, as its answer and memory"
                )

    def _ask(self, at: int) -> tuple[Any, ...]:
        """Python's answer, followed by the memory that it leaves."""
        settings, slot, node = self._settings, self._slot, int(self._nodes[at])
        state, previous = int(self._state[at]), int(self._previous[at])
        last_change, last_sent, last_delivery, acked, failed = (a[at].item() for a in self._events)
        memory = self._new_memory()
        for name, value in zip(self._group.memory, self._fields(self._memories[at]), strict=True):
            setattr(memory, name, value)
        known = (
            *(state, previous, state != previous, settings.nodes, node, slot),
            *(0 if state != previous else slot - last_change, slot - last_sent, memory),
            *(slot - last_delivery, acked, failed, self._heard),
        )
        answer = ask(settings.policies[node], node_from(settings.feedback, *known))
        return answer, *(getattr(memory, name) for name in self._group.memory)

    def _fields(self, record: Any) -> tuple[Any, ...]:
        return tuple(record.item()[: len(self._group.memory)])


def _agree(python: Any, compiled: float) -> bool:
    if isinstance(python, float):  # Libraries may round a logarithm differently.
        return math.isclose(python, compiled, rel_tol=1e-12)
    return bool(python == compiled)
