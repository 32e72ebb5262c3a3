"""The schedule's events as a list in the order of time, for the engine that goes slot by slot."""

from typing import Any

import numpy as np

from netsim.engines.schedule import Schedule, draw_holding_time, pick
from netsim.numerics.jit import Array, inlined, kernel
from netsim.numerics.streams import gap, happens

_MOST_EVENTS = 2**22


@inlined
def _event(node: int, state: int, sends: bool) -> int:
    return node << 16 | state << 1 | sends


def event_fields(event: int) -> tuple[int, int, bool]:
    """The node, its state in that slot, and whether it sends."""
    return event >> 16, event >> 1 & 0x7FFF, event & 1 == 1


class EventList:
    """Works ahead of the blocks, as each span of slots looks at every node once."""

    def __init__(self, schedule: Schedule, jump_stream: Array, per_slot: float) -> None:
        self._schedule, self._jump_stream, self._per_slot = schedule, jump_stream, per_slot
        self._span = int(min(8 * len(schedule.wake), _MOST_EVENTS / (1 + per_slot)))
        self._stop = 0
        self._events, self._counts = np.empty((2, 0), np.int64)

    def take(self, slots: int) -> tuple[Array, Array]:
        """The events of the next slots, by slot and then by node, and how many each slot has."""
        if slots > len(self._counts):
            events, counts = self._generate(max(slots - len(self._counts), self._span))
            self._events = np.concatenate([self._events, events])
            self._counts = np.concatenate([self._counts, counts])
        counts, self._counts = self._counts[:slots], self._counts[slots:]
        total = counts.sum()
        events, self._events = self._events[:total], self._events[total:]
        return events, counts

    def _generate(self, slots: int) -> tuple[Array, Array]:
        start, self._stop = self._stop, self._stop + slots
        pieces: list[Any] = []
        node = 0
        while node < len(self._schedule.wake):
            room = np.empty((int(1.1 * slots * self._per_slot) + 1024, 2), np.int64)
            node, count = _list_events(self._schedule, self._jump_stream, node, self._stop, room)
            pieces.append(room[:count])
        listed = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        events, counts = np.empty(len(listed), np.int64), np.zeros(slots, np.int64)
        if len(listed):
            _sort_by_slot(listed, start, np.empty_like(counts), events, counts)
        return events, counts


@kernel
def _list_events(
    schedule: Schedule, jump_stream: Array, first: int, stop: int, room: Array
) -> tuple[int, int]:
    """Fill the room with slots and events, node by node. Gives the node at which it is full."""
    rates, access, count = schedule.rates, schedule.access_stream, 0
    for node in range(first, len(schedule.wake)):
        slot = schedule.wake[node]
        if slot >= stop:
            continue
        kind, state = rates.kind[node], np.int64(schedule.state[node])
        next_change, left = schedule.next_change[node], np.int64(schedule.unused[node])
        while slot < stop and count < len(room):
            sends = True
            if slot == next_change:
                previous, tails = state, rates.jump[kind, state]
                state = pick(jump_stream, node, tails) if len(tails) > 2 else 1 - state
                holds, left = draw_holding_time(
                    schedule, node, left, rates.change_scale[kind, state]
                )
                next_change += holds
                sends = happens(access, node, rates.on_change[kind, previous, state])
            room[count, 0], room[count, 1] = slot, _event(node, state, sends)
            count += 1
            slot = min(next_change, slot + gap(access, node, rates.on_hold_scale[kind, state]))
        schedule.state[node], schedule.next_change[node] = state, next_change
        schedule.wake[node], schedule.unused[node] = slot, left
        if slot < stop:
            return node, count
    return len(schedule.wake), count


@kernel
def _sort_by_slot(listed: Array, start: int, places: Array, events: Array, counts: Array) -> None:
    for at in range(len(listed)):
        counts[listed[at, 0] - start] += 1
    place = 0
    for slot in range(len(counts)):
        places[slot] = place
        place += counts[slot]
    for at in range(len(listed)):
        slot = listed[at, 0] - start
        events[places[slot]] = listed[at, 1]
        places[slot] += 1
