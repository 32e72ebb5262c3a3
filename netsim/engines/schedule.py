"""What both engines start from: each node's rates, and its first draws."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from netsim.model.blocks import Block
from netsim.model.network import Network
from netsim.numerics.jit import Array, kernel
from netsim.numerics.streams import Streams, gap, gap_scale, uniform


class Engine(ABC):
    """Produces a run block by block. Blocks of up to `longest_block` slots return promptly."""

    name: str
    longest_block: int

    @abstractmethod
    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""

    @property
    def may_favour_nodes(self) -> bool:
        """Whether a user's channel has decided some slot."""
        return False

    def air_cycle(self) -> float:
        """The time scale of what the user's processes have done to the air."""
        return 0.0


class NotCompilable(Exception):
    """The compiled engine cannot give this run, for the reason stated."""


class Disagreement(NotCompilable):
    """The compiled policy was seen to differ from the Python one."""


class Rates(NamedTuple):
    """The nodes' laws, indexed [kind, present state]. A policy with memory counts as silent."""

    kind: Array
    stationary: Array
    change_scale: Array
    on_change: Array
    on_hold_scale: Array


class Schedule(NamedTuple):
    """Each node's state, and the slots of its next change and of its next packet while it holds."""

    state: Array
    next_change: Array
    next_packet: Array


def rates_of(network: Network) -> Rates:
    """The network's sources and tables as arrays."""
    sources = [source for source, _ in network.models.kinds]
    tables = np.array([table or np.zeros((2, 2)) for _, table in network.models.kinds])
    return Rates(
        network.models.kind,
        np.array([source.stationary for source in sources]),
        gap_scale(np.array([(source.q01, source.q10) for source in sources])),
        np.ascontiguousarray(tables[:, [1, 0], [0, 1]]),
        gap_scale(np.ascontiguousarray(tables[:, [0, 1], [0, 1]])),
    )


def events_per_slot(network: Network) -> float:
    """About how many changes, packets and calls of a policy a slot brings."""
    rates = network.models.array(
        lambda model: model[0].change_rate + max(model[1][0][0], model[1][1][1]) if model[1] else 1
    )
    return float(rates.sum())


def first_schedule(rates: Rates, streams: Streams) -> Schedule:
    """The nodes in slot −1, drawn from the stationary distribution."""
    nodes = len(rates.kind)
    schedule = Schedule(np.empty(nodes, np.int8), *np.empty((2, nodes), np.int64))
    _draw_first(rates, streams, schedule)
    return schedule


@kernel
def _draw_first(rates: Rates, streams: Streams, schedule: Schedule) -> None:
    for node, kind in enumerate(rates.kind):
        state = int(uniform(streams.source, node) < rates.stationary[kind, 1])
        schedule.state[node] = state
        schedule.next_change[node] = gap(streams.source, node, rates.change_scale[kind, state]) - 1
        schedule.next_packet[node] = gap(streams.access, node, rates.on_hold_scale[kind, state]) - 1


@kernel
def apply_changes(states: Array) -> None:
    """Turn a first row of states, followed by rows that mark changes, into rows of states."""
    slots, nodes = states.shape
    if nodes == 1:  # A lone state stays in a register.
        state = states[0, 0]
        for slot in range(1, slots):
            state ^= states[slot, 0]
            states[slot, 0] = state
        return
    for slot in range(1, slots):
        before, now = states[slot - 1], states[slot]
        for node in range(nodes):
            now[node] ^= before[node]
