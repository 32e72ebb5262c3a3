"""Lists and deques, which can change."""

import collections
from typing import Any, ClassVar

import numpy as np

from netsim.compiler.library.sequences import Cell, Fixed, InCells, clamped, position
from netsim.compiler.primitives import (
    allocate,
    copied,
    give_up,
    one_kind,
    row,
)

_FIRST_ROOM = 4


class List(InCells):
    stands_for: ClassVar[type] = list
    called: ClassVar[str] = "list"

    def __init__(self, room: int) -> None:
        self.length, self.room, self.cells = 0, room, allocate(Cell, room, None)

    def __setitem__(self, index: Any, item: Any) -> None:
        if isinstance(index, slice):
            places, items = index.places(self.length), list(item)  # type: ignore[attr-defined]
            if places.step != 1:
                give_up("assigns to a slice with a step")
            items.extend(self[places.start + len(places) :])
            self.length = places.start
            self.extend(items)
        else:
            row(self.cells, position(index, self.length)).item = item

    def __delitem__(self, index: Any) -> None:
        if isinstance(index, slice):
            self[index] = ()
        else:
            self.pop(index)

    def append(self, item: Any) -> None:
        if self.length == self.room:
            self.room = self.length + self.length // 2 + _FIRST_ROOM
            self.cells = copied(self.cells, self.length, self.room)
        row(self.cells, self.length).item = item
        self.length += 1

    def extend(self, items: Any) -> None:
        if isinstance(items, list):  # It may be this very list.
            for at in range(len(items)):
                self.append(items[at])
        else:
            for item in items:
                self.append(item)

    def __iadd__(self, items: Any) -> Any:
        if isinstance(items, np.ndarray):  # NumPy takes over, and adds.
            return NotImplemented
        self.extend(items)
        return self

    def __imul__(self, times: Any) -> Any:
        self[:] = self * times
        return self

    def insert(self, index: Any, item: Any) -> None:
        at = clamped(index, self.length, 0, self.length)
        List.append(self, item)
        for later in range(self.length - 1, at, -1):
            row(self.cells, later).item = self.item_at(later - 1)
        row(self.cells, at).item = item

    def pop(self, index: Any = -1) -> Any:
        at = position(index, self.length)
        item = self.item_at(at)
        self.length -= 1
        if at == 0 and self.length:  # A queue gives up its first cell, and nothing moves.
            self.cells, self.room = row(self.cells, 1), self.room - 1
        else:
            for later in range(at, self.length):
                row(self.cells, later).item = self.item_at(later + 1)
        return item

    def remove(self, item: Any) -> None:
        List.pop(self, self.index(item))

    def clear(self) -> None:
        self.length = 0

    def reverse(self) -> None:
        for at in range(self.length // 2):
            self[at], self[-1 - at] = self[-1 - at], self[at]

    def sort(self, *, key: Any = None, reverse: bool = False) -> None:
        items = list(self)
        order = sorted_places(items if key is None else [key(item) for item in items], reverse)
        for at in range(len(items)):
            row(self.cells, at).item = items[order[at]]


def sorted_places(keys: Any, reverse: bool) -> Any:
    """The indices in the order of their keys, by a merge sort. Equal keys keep their order."""
    count, width = len(keys), 1
    if any(isinstance(key, float) and key != key for key in keys):
        give_up("sorts NaN")
    order, spare = list(range(count)), list(range(count))
    while width < count:
        for first in range(0, count, 2 * width):
            middle, stop = min(first + width, count), min(first + 2 * width, count)
            left, right = first, middle
            for at in range(first, stop):
                takes_right = left == middle
                if left < middle and right < stop:
                    a, b = keys[order[left]], keys[order[right]]
                    takes_right = bool(a < b if reverse else b < a)
                spare[at] = order[right] if takes_right else order[left]
                left, right = left + (not takes_right), right + takes_right
        order, spare, width = spare, order, 2 * width
    return order


class Deque(List):
    stands_for: ClassVar[type] = collections.deque
    called: ClassVar[str] = "deque"

    def __init__(self, iterable: Any = (), maxlen: Any = None) -> None:
        super().__init__(_FIRST_ROOM)
        self.maxlen = maxlen
        self.extend(iterable)

    def like_this(self, _: Any) -> Any:
        return give_up("slices, adds or multiplies a deque")

    def append(self, item: Any) -> None:
        super().append(item)
        if self.maxlen is not None and self.length > self.maxlen:
            self.pop(0)

    def appendleft(self, item: Any) -> None:
        self.insert(0, item)
        if self.maxlen is not None and self.length > self.maxlen:
            self.pop()

    def popleft(self) -> Any:
        return self.pop(0)

    def copy(self) -> Any:
        return Deque(self, self.maxlen)


def new_list(items: Any = ()) -> Any:
    return one_kind(_list_of, items)


def _list_of(items: Any) -> List:
    made = List(
        max(len(items), _FIRST_ROOM) if isinstance(items, list | tuple | range) else _FIRST_ROOM
    )
    if not (isinstance(items, tuple) and len(items) == 0):
        made.extend(items)
    return made


def new_tuple(items: Any = ()) -> Any:
    if type(items) is tuple:
        return items
    listed = new_list(items)
    return Fixed(listed.cells, listed.length, tuple)
