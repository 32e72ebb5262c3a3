"""Lists, tuples, ranges and the iterators over them."""

import collections
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.compiler.kinds import Internal
from netsim.compiler.primitives import (
    allocate,
    copied,
    fail,
    give_up,
    is_checked,
    one_kind,
    row,
    stop_at_faults,
    variable,
)

_FIRST_ROOM = 4
_CHANGES_A_CONSTANT = "changes a list that is no part of its Memory"


class Cell(Internal):
    """A row of the columns that hold a sequence."""

    item: Any


@dataclass(frozen=True)
class Slice(Internal):
    stands_for: ClassVar[type] = slice
    called: ClassVar[str] = "slice"

    start: Any
    stop: Any
    step: Any

    def places(self, length: int) -> "Range":
        """The indices that it picks from a sequence."""
        step = 1 if self.step is None else as_index(self.step)
        low, high = (0, length) if step > 0 else (-1, length - 1)
        first, last = (low, high) if step > 0 else (high, low)
        start = first if self.start is None else _clamped(self.start, length, low, high)
        stop = last if self.stop is None else _clamped(self.stop, length, low, high)
        return new_range(start, stop, step)


def _clamped(index: Any, length: int, low: int, high: int) -> int:
    at = as_index(index)
    return min(max(at + length if at < 0 else at, low), high)


def new_slice(*given: Any) -> Slice:
    if len(given) == 1:
        return Slice(None, given[0], None)
    return Slice(given[0], given[1], given[2] if len(given) == 3 else None)


def as_index(index: Any) -> int:
    if isinstance(index, float):
        fail("uses a float as an index or a count")
    return int(index)


def position(index: Any, length: int) -> int:
    """Where an index points. It is checked at once, as the heap must not be overrun."""
    at = as_index(index)
    if is_checked():
        at = at + length if at < 0 else at
        if (at < 0) | (at >= length):
            fail("has an index out of range")
    return at


class Iterator(Internal):
    """`step` gives None at the end, or else an item and the rest. An iterator never changes."""

    called: ClassVar[str] = "iterator"

    def __iter__(self) -> Any:
        return self

    def __contains__(self, wanted: Any) -> bool:
        return any(item == wanted for item in self)


@dataclass(frozen=True)
class Cursor(Iterator):
    sequence: Any
    at: int

    def step(self) -> Any:
        if self.at >= len(self.sequence):
            return None
        return self.sequence.item_at(self.at), Cursor(self.sequence, self.at + 1)


def iterator_of(items: Any) -> Any:
    return items.__iter__()


def unpacked(items: Any, count: int) -> Any:
    """The items of something that is assigned to several variables."""
    listed = list(items) if isinstance(items, Iterator) else items
    if len(listed) != count or isinstance(listed, dict | set | frozenset):
        give_up("unpacks something that is no sequence of that length")
    return listed


class Sequence(Internal):
    """The methods that follow from `__len__` and `item_at`, whose index is known to be in range."""

    def __len__(self) -> int:
        raise NotImplementedError

    def item_at(self, at: int) -> Any:
        raise NotImplementedError

    def like_this(self, items: Any) -> Any:
        """A fresh list as a sequence of this one's type."""
        return items if isinstance(self, list) else Fixed(items.cells, items.length, tuple)

    def __iter__(self) -> Any:
        return Cursor(self, variable(0))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            places = index.places(len(self))  # type: ignore[attr-defined]
            return self.like_this([self.item_at(at) for at in places])
        return self.item_at(position(index, len(self)))

    def __contains__(self, wanted: Any) -> bool:
        return self.find(wanted) >= 0

    def find(self, wanted: Any) -> int:
        for at in range(len(self)):
            if self.item_at(at) == wanted:
                return at
        return -1

    def index(self, wanted: Any) -> int:
        at = self.find(wanted)
        if at < 0:
            fail("looks for an item that is not there")
        return at

    def count(self, wanted: Any) -> int:
        return sum(1 for item in self if item == wanted)

    def copy(self) -> Any:
        return list(self)

    def is_like(self, other: Any) -> bool:
        return isinstance(other, tuple) if isinstance(self, tuple) else type(other) is type(self)

    def first_difference(self, other: Any) -> int:
        """The first place where the two differ, or the end of the shorter."""
        shorter = min(len(self), len(other))
        for at in range(shorter):
            if not self.item_at(at) == other[at]:  # noqa: SIM201 (as Python asks)
                return at
        return shorter

    def __eq__(self, other: Any) -> Any:
        if not self.is_like(other):
            return NotImplemented
        return len(self) == len(other) and self.first_difference(other) == len(self)

    def __lt__(self, other: Any) -> Any:
        if not self.is_like(other):
            return NotImplemented
        at = self.first_difference(other)
        return (
            self.item_at(at) < other[at]
            if at < min(len(self), len(other))
            else len(self) < len(other)
        )

    def __le__(self, other: Any) -> Any:
        return self < other or self == other

    def __add__(self, other: Any) -> Any:
        return self.like_this([*self, *other]) if self.is_like(other) else NotImplemented

    def __mul__(self, times: Any) -> Any:
        if not isinstance(times, int | np.integer):
            return NotImplemented
        return self.like_this([item for _ in range(times) for item in self])

    __rmul__ = __mul__


class Tuple(Sequence):
    """The methods of a short tuple. The compiler itself knows its length and its items."""

    def item_at(self, at: int) -> Any:
        return self[at]


@dataclass(frozen=True, eq=False)
class Fixed(Sequence):
    """A long tuple, or a list that is a constant."""

    called: ClassVar[str] = "constant list or tuple"

    cells: Any
    length: int
    stands_for: type

    def __len__(self) -> int:
        return self.length

    def item_at(self, at: int) -> Any:
        return row(self.cells, at).item

    def __iadd__(self, other: Any) -> Any:
        return self + other if self.stands_for is tuple else give_up(_CHANGES_A_CONSTANT)

    def __imul__(self, times: Any) -> Any:
        return self * times if self.stands_for is tuple else give_up(_CHANGES_A_CONSTANT)

    def append(self, _: Any) -> None:
        give_up(_CHANGES_A_CONSTANT)


@dataclass(frozen=True, eq=False)
class Column(Sequence):
    """A list of the engine's, whose length never changes."""

    cells: Any
    length: int

    def __len__(self) -> int:
        return self.length

    def item_at(self, at: int) -> Any:
        return row(self.cells, at).item

    def __getitem__(self, at: int) -> Any:
        return row(self.cells, at).item

    def __setitem__(self, at: int, item: Any) -> None:
        row(self.cells, at).item = item


@dataclass(frozen=True, eq=False)
class Objects(Internal):
    """The engine's objects of one class, one in each row."""

    cells: Any

    def __getitem__(self, at: int) -> Any:
        return row(self.cells, at)


@dataclass(frozen=True, eq=False)
class Range(Sequence):
    stands_for: ClassVar[type] = range
    called: ClassVar[str] = "range"

    start: int
    step: int
    length: int

    def __len__(self) -> int:
        return self.length

    def item_at(self, at: int) -> int:
        return self.start + at * self.step

    def like_this(self, _: Any) -> Any:
        return give_up("slices a range")


def new_range(*given: Any) -> Range:
    start = as_index(given[0]) if len(given) > 1 else 0
    stop = as_index(given[1] if len(given) > 1 else given[0])
    step = as_index(given[2]) if len(given) > 2 else 1
    length = -((start - stop) // step) if len(given) > 2 else stop - start
    if is_checked():
        stop_at_faults()  # A number that has wrapped could make it all but endless.
    return Range(start, step, length if length > 0 else 0)


class List(Sequence):
    stands_for: ClassVar[type] = list
    called: ClassVar[str] = "list"

    def __init__(self, room: int) -> None:
        self.length, self.room, self.cells = 0, room, allocate(Cell, room, None)

    def __len__(self) -> int:
        return self.length

    def item_at(self, at: int) -> Any:
        return row(self.cells, at).item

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
        at = _clamped(index, self.length, 0, self.length)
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
