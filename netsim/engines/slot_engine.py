"""The compiled engine for any policy: it calls the user's own method for each node and slot."""

import numpy as np

from netsim.base.limits import require_memory
from netsim.engines.audit import Audit, audited_slots
from netsim.engines.event_engine import EventEngine, Traffic, resolve
from netsim.engines.schedule import Engine, NotCompilable
from netsim.engines.slot_loop import Knowledge, compile_loop
from netsim.engines.translation.groups import group_nodes
from netsim.model.blocks import Block
from netsim.numerics.jit import Array
from netsim.settings import Settings

_BYTES_PER_NODE = 350


class SlotEngine(Engine):
    """Adds the packets of policies with memory, slot by slot, to those of the event engine.

    Now and then it puts a slot's calls to the Python method too, and gives up if they differ.
    """

    name = "compiled"

    def __init__(self, settings: Settings, seed: int) -> None:
        nodes, network = settings.nodes, settings.network
        require_memory(nodes * _BYTES_PER_NODE, "This network", "use fewer nodes")
        self.longest_block = max(4_000_000 // (nodes + 64), 16)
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
            lists=np.zeros((2, nodes + 1), np.uint32),
        )
        self._audits = audited_slots(settings)
        self._next_audit = next(self._audits)

    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""
        start = self._events.slot
        traffic, states = self._events.take(slots)
        while self._next_audit < start + slots:
            at = self._next_audit - start
            self._run(start, at, traffic, states)
            given = self._known, states[at : at + 2]
            audits = [Audit(self._settings, group, *given) for group in self._groups]
            self._run(start, at + 1, traffic, states)
            for audit in audits:
                audit.compare(self._known)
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
        for group in self._groups:
            Audit(self._settings, group, self._known, states, of_all=True).ask_all()
