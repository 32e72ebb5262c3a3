"""The compiled engine for any policy: it calls the user's own method for each node and slot."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsim.base.limits import require_memory
from netsim.engines.event_engine import EventEngine, Traffic, resolve
from netsim.engines.nodes import Disagreement, NotCompilable
from netsim.engines.slot_loop import Knowledge, compile_loop
from netsim.engines.translation.groups import Group, group_nodes
from netsim.model.blocks import Block
from netsim.model.channel import OUTCOMES
from netsim.model.node import memory_maker, node_from
from netsim.model.policy import ask
from netsim.numerics.jit import Array
from netsim.settings import Settings

_BYTES_PER_NODE = 350


class SlotEngine:
    """Adds the packets of policies with memory, slot by slot, to those of the event engine.

    Now and then it puts a slot's calls to the Python method too, and gives up if they differ.
    """

    name = "compiled"

    def __init__(self, settings: Settings, seed: int) -> None:
        nodes, network = settings.nodes, settings.network
        require_memory(nodes * _BYTES_PER_NODE, "This network", "use fewer nodes")
        self.longest_block = max(4_000_000 // (nodes + 64), 1)
        self._settings, self._seed = settings, seed
        self._groups = group_nodes(settings)
        self._arrays = tuple(group.arrays for group in self._groups)
        self._loop = compile_loop(self._groups, settings.feedback)
        self._events = EventEngine(network, np.arange(nodes), seed)
        self._known = Knowledge(
            last_change=np.full(nodes, -1),
            last_sent=np.full(nodes, -1),
            last_delivery=-settings.initial_age,
            acked=network.sources.array(lambda source: source.likelier_state),
            failed=np.zeros(nodes, bool),
            heard=np.zeros(1, np.int64),
            slot=np.zeros(1, np.int64),
            probability=np.zeros(-(-nodes // 64) * 64),
            listed=np.zeros(nodes + 1, np.uint32),
        )
        self._memories = [memory_maker(group.policies[0].Memory) for group in self._groups]
        self._audits = _audited_slots(settings)
        self._next_audit = next(self._audits)

    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""
        start = self._events.slot
        traffic, states = self._events.take(slots)
        while self._next_audit < start + slots:
            at = self._next_audit - start
            self._run(start, at, traffic, states)
            known = Knowledge(*(array.copy() for array in self._known))
            memories = [group.arrays.memory.copy() for group in self._groups]
            self._run(start, at + 1, traffic, states)
            self._audit(known, memories, states[at : at + 2])
            self._next_audit = next(self._audits)
        self._run(start, slots, traffic, states)
        return resolve(start, traffic, states.take(self._settings.track, axis=1))

    def _run(self, start: int, stop: int, traffic: Traffic, states: Array) -> None:
        try:
            self._loop(
                self._arrays, self._known, self._events.streams, traffic, states, start, stop
            )
        except Exception as error:
            fault = error
        else:
            return
        # The failed call may have left a memory half changed, so take a fresh engine up to it.
        slot = int(self._known.slot[0])
        SlotEngine(self._settings, self._seed)._ask_python_in(slot)
        raise NotCompilable(f"in slot {slot:,} the policy needs Python's arithmetic: {fault}")

    def _ask_python_in(self, slot: int) -> None:
        """Raise the user's own error, with their line, if the fault in this slot is theirs."""
        while self._events.slot < slot:
            self.advance(min(self.longest_block, slot - self._events.slot))
        _, states = self._events.take(1)
        for number, group in enumerate(self._groups):
            for member in range(len(group.nodes)):
                self._ask_python(number, member, self._known, group.arrays.memory, states)

    def _audit(self, known: Knowledge, memories: list[Array], states: Array) -> None:
        slot = int(known.slot[0])
        for number, (group, memory) in enumerate(zip(self._groups, memories, strict=True)):
            answers = self._known.probability[group.nodes]
            changed = (states[0] != states[1])[group.nodes]
            for member in _sample(answers, changed, slot):
                answer, remembered = self._ask_python(number, member, known, memory, states)
                python = (answer, *remembered)
                compiled = (
                    float(answers[member]),
                    *_remembered(group, group.arrays.memory[member]),
                )
                if not all(map(_agree, python, compiled)):
                    raise Disagreement(
                        f"in slot {slot:,} {type(group.policies[0]).__name__} gave {compiled} "
                        f"when compiled and {python} in Python, as its answer and memory"
                    )

    def _ask_python(
        self, number: int, member: int, known: Knowledge, memories: Array, states: Array
    ) -> tuple[float, list[Any]]:
        group, settings = self._groups[number], self._settings
        node, slot = int(group.nodes[member]), int(known.slot[0])
        previous, state = states[:, node].tolist()
        memory = self._memories[number]()
        vars(memory).update(zip(group.memory, _remembered(group, memories[member]), strict=True))
        values = (
            *(state, previous, state != previous, settings.nodes, node, slot),
            0 if state != previous else slot - int(known.last_change[node]),
            *(slot - int(known.last_sent[node]), memory, slot - int(known.last_delivery[node])),
            *(int(known.acked[node]), bool(known.failed[node]), OUTCOMES[known.heard[0]]),
        )
        view = node_from(settings.feedback, *values)
        return ask(settings.policies[node], view), list(vars(memory).values())


def _remembered(group: Group, record: Any) -> tuple[Any, ...]:
    return tuple(record.item()[: len(group.memory)])


def _agree(python: Any, compiled: float) -> bool:
    if isinstance(python, float):  # Libraries may round a logarithm differently.
        return math.isclose(python, compiled, rel_tol=1e-12)
    return bool(python == compiled)


def _audited_slots(settings: Settings) -> Iterator[int]:
    """Close together at first, then spread over the whole run, with its last slot among them."""
    widest = max(min(settings.slots // 64, 20_000_000 // settings.nodes), 16)
    slot, last = 0, settings.slots - 1
    while True:
        yield slot
        step = min(slot // 4, widest) + 1
        following = slot + step - slot * 7919 % (step // 2 + 1)  # Keeps out of step with periods.
        slot = last if slot < last < following else following


def _sample(answers: Array, changed: Array, slot: int) -> set[int]:
    """Members whose answers differ, some whose sources changed, and some in rotation."""
    _, unlike = np.unique(answers, return_index=True)
    rotating = ((slot + turn * 101) % len(answers) for turn in range(3))
    spread = unlike[:: -(-len(unlike) // 6)]
    return {*spread.tolist(), *np.flatnonzero(changed)[:3].tolist(), *rotating}
