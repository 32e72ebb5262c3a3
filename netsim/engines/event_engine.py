"""The compiled engine for memoryless policies, which costs per event and not per node and slot.

Nodes do not react to each other, so each adds its events to the block in turn and no heap is
needed.
"""

from typing import NamedTuple

import numpy as np

from netsim.base.limits import require_memory
from netsim.engines.nodes import (
    Rates,
    Schedule,
    apply_changes,
    events_per_slot,
    first_schedule,
    rates_of,
)
from netsim.model.blocks import Block
from netsim.model.channel import COLLISION, SINGLETON
from netsim.model.network import Network
from netsim.numerics.jit import Array, inlined, kernel
from netsim.numerics.streams import Streams, gap, happens, seed_streams

_BYTES_PER_NODE = 150


class Traffic(NamedTuple):
    """The packets of a block. In `heard`, the low half of a word counts those that were not
    erased, and the high half sums their 2 × sender + value, which identifies a lone one."""

    heard: Array
    erased: Array
    erasure: float


class EventEngine:
    """Moves all sources, and sends the packets of the nodes whose policies are memoryless."""

    name = "compiled"

    def __init__(self, network: Network, watched: Array, seed: int) -> None:
        require_memory(network.nodes * _BYTES_PER_NODE, "This network", "use fewer nodes")
        self.longest_block = max(int(1e7 / (1 + events_per_slot(network))), 1)
        self.streams = seed_streams(seed, network.nodes)
        self.slot = 0
        self._erasure = network.erasure or 0.0
        self._rates = rates_of(network)
        self._schedule = first_schedule(self._rates, self.streams)
        self._wake = np.minimum(self._schedule.next_change, self._schedule.next_packet)
        self._watched = watched
        self._column = np.full(network.nodes, -1, np.int32)
        self._column[watched] = np.arange(len(watched))

    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""
        return resolve(self.slot, *self.generate(slots))

    def generate(self, slots: int) -> tuple[Traffic, Array]:
        """The traffic of the next slots, and the watched nodes' states from the slot before."""
        traffic = Traffic(np.zeros(slots, np.int64), np.zeros(slots, np.int32), self._erasure)
        states = np.zeros((slots + 1, len(self._watched)), np.int8)
        states[0] = self._schedule.state[self._watched]
        nodes = _Nodes(self._rates, self._schedule, self.streams, self._wake, self._column)
        _add_events(nodes, self.slot, traffic, states)
        apply_changes(states)
        self.slot += slots
        return traffic, states


def resolve(start: int, traffic: Traffic, states: Array) -> Block:
    """What the receiver makes of the traffic."""
    outcome, value = np.empty((2, len(traffic.heard)), np.int8)
    sender = np.empty(len(traffic.heard), np.int32)
    _resolve_all(traffic.heard, outcome, sender, value, traffic.erased)
    return Block(start, outcome, sender, value, traffic.erased, states)


class _Nodes(NamedTuple):
    rates: Rates
    schedule: Schedule
    streams: Streams
    wake: Array
    column: Array


@inlined
def send(traffic: Traffic, channel: Array, at: int, node: int, state: int) -> None:
    """Put a packet on the air."""
    if happens(channel, node, traffic.erasure):
        traffic.erased[at] += 1
    else:
        traffic.heard[at] += (2 * node + state) << 32 | 1


@inlined
def decode(heard: int) -> tuple[int, int, int]:
    """The outcome, sender and value of a slot."""
    outcome = min(heard & 0xFFFFFFFF, COLLISION)
    is_lone = outcome == SINGLETON
    return outcome, heard >> 33 if is_lone else -1, heard >> 32 & 1 if is_lone else -1


@kernel
def _resolve_all(heard: Array, outcome: Array, sender: Array, value: Array, sent: Array) -> None:
    for at in range(len(heard)):
        outcome[at], sender[at], value[at] = decode(heard[at])
        sent[at] += heard[at] & 0xFFFFFFFF


@kernel
def _add_events(nodes: _Nodes, start: int, traffic: Traffic, changes: Array) -> None:
    rates, schedule, (source, access, channel), wake, column = nodes
    stop = start + len(traffic.heard)
    for node in range(len(wake)):
        slot = wake[node]
        if slot >= stop:
            continue
        kind, state = rates.kind[node], np.int64(schedule.state[node])
        next_change = schedule.next_change[node]
        while slot < stop:
            sends = True
            if slot == next_change:
                state ^= 1
                if column[node] >= 0:
                    changes[slot - start + 1, column[node]] = 1
                next_change += gap(source, node, rates.change_scale[kind, state])
                sends = happens(access, node, rates.on_change[kind, state])
            if sends:
                send(traffic, channel, slot - start, node, state)
            slot = min(next_change, slot + gap(access, node, rates.on_hold_scale[kind, state]))
        schedule.state[node], schedule.next_change[node], wake[node] = state, next_change, slot
