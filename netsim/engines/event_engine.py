"""The compiled engine for memoryless policies, which costs per event and not per node and slot.

Nodes do not react to each other, so each adds its events to the block in turn and no heap is
needed.
"""

from typing import NamedTuple

import numpy as np

from netsim.base.limits import require_memory
from netsim.engines.schedule import (
    Engine,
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
from netsim.numerics.streams import Streams, draw_logarithms, gap, gap_from, happens, seed_streams

_BYTES_PER_NODE = 160
_MOST_DRAWN = 2**18
_MOST_CELLS = 2**21


class Traffic(NamedTuple):
    """The packets of a block. In `heard`, the low half of a word counts those that were not
    erased, and the high half sums their 2 × sender + value, which identifies a lone one."""

    heard: Array
    erased: Array
    erasure: float


class EventEngine(Engine):
    """Moves all sources, and sends the packets of the nodes whose policies are memoryless."""

    name = "compiled"

    def __init__(self, network: Network, watched: Array, seed: int) -> None:
        require_memory(network.nodes * _BYTES_PER_NODE, "This network", "use fewer nodes")
        self.longest_block = max(int(1e7 / (1 + events_per_slot(network))), 1)
        self.streams = seed_streams(seed, network.nodes)
        self.slot = 0
        self._erasure = network.erasure or 0.0
        self._watched = watched
        rates = rates_of(network)
        schedule = first_schedule(rates, self.streams)
        column = np.full(network.nodes, -1, np.int32)
        column[watched] = np.arange(len(watched))
        self._nodes = _Nodes(
            rates,
            schedule,
            self.streams,
            wake=np.minimum(schedule.next_change, schedule.next_packet),
            column=column,
            logarithms=np.empty((network.nodes, min(_MOST_DRAWN // network.nodes + 1, 64))),
            unused=np.zeros(network.nodes, np.int8),
        )
        # Each span looks at every node once, so many nodes call for a span of many blocks.
        self._span = min(8 * network.nodes, _MOST_CELLS // len(watched), self.longest_block)
        self._ready = self._generate(0, 0)

    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""
        return resolve(self.slot, *self.take(slots))

    def take(self, slots: int) -> tuple[Traffic, Array]:
        """The traffic of the next slots, and the watched nodes' states from the slot before."""
        (heard, erased, erasure), states = self._ready
        if slots > len(heard):
            more, later = self._generate(len(heard), max(slots - len(heard), self._span))
            heard, erased = _join(heard, more.heard), _join(erased, more.erased)
            states = _join(states[:-1], later)
        self._ready = Traffic(heard[slots:], erased[slots:], erasure), states[slots:]
        self.slot += slots
        return Traffic(heard[:slots], erased[:slots], erasure), states[: slots + 1]

    def _generate(self, ahead: int, slots: int) -> tuple[Traffic, Array]:
        traffic = Traffic(np.zeros(slots, np.int64), np.zeros(slots, np.int32), self._erasure)
        states = np.zeros((slots + 1, len(self._watched)), np.int8)
        states[0] = self._nodes.schedule.state[self._watched]
        _add_events(self._nodes, self.slot + ahead, traffic, states)
        apply_changes(states)
        return traffic, states


def _join(first: Array, second: Array) -> Array:
    return np.concatenate([first, second]) if len(first) else second


def resolve(start: int, traffic: Traffic, states: Array) -> Block:
    """What the receiver makes of the traffic."""
    outcome, value = np.empty((2, len(traffic.heard)), np.int8)
    sender = np.empty(len(traffic.heard), np.int32)
    _resolve_all(traffic.heard, outcome, sender, value, traffic.erased)
    return Block(start, outcome, sender, value, traffic.erased, states)


class _Nodes(NamedTuple):
    """`wake` is the slot of a node's next event, and `column` its place among the watched, or −1.
    The last `unused` of its `logarithms` are drawn for its source's coming holding times."""

    rates: Rates
    schedule: Schedule
    streams: Streams
    wake: Array
    column: Array
    logarithms: Array
    unused: Array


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
    rates, schedule, (source, access, channel), wake, columns, logarithms, unused = nodes
    stop = start + len(traffic.heard)
    for node in range(len(wake)):
        slot = wake[node]
        if slot >= stop:
            continue
        kind, state = rates.kind[node], np.int64(schedule.state[node])
        next_change, column = schedule.next_change[node], columns[node]
        drawn, left = logarithms[node], np.int64(unused[node])
        change_scale = rates.change_scale[kind, 0], rates.change_scale[kind, 1]
        on_change = rates.on_change[kind, 0], rates.on_change[kind, 1]
        on_hold_scale = rates.on_hold_scale[kind, 0], rates.on_hold_scale[kind, 1]
        while slot < stop:
            at, sends = np.uint64(slot - start), True
            if slot == next_change:
                state ^= 1
                if column >= 0:
                    changes[slot - start + 1, column] = 1
                if left == 0:
                    draw_logarithms(source, node, drawn)
                    left = np.int64(len(drawn))
                next_change += gap_from(
                    drawn[np.uint64(len(drawn) - left)], _of(change_scale, state)
                )
                left -= 1
                sends = happens(access, node, _of(on_change, state))
            if sends:
                send(traffic, channel, at, node, state)
            slot = min(next_change, slot + gap(access, node, _of(on_hold_scale, state)))
        schedule.state[node], schedule.next_change[node] = state, next_change
        wake[node], unused[node] = slot, left


@inlined
def _of(pair: tuple[float, float], state: int) -> float:
    return pair[1] if state else pair[0]
