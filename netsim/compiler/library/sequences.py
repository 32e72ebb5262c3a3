"""What all sequences share, those that cannot change, and the iterators over them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.compiler.kinds import Internal
from netsim.compiler.primitives import (
    fail,
    give_up,
    is_checked,
    row,
    stop_at_faults,
    variable,
)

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
        start = first if self.start is None else clamped(self.start, length, low, high)
        stop = last if self.stop is None else clamped(self.stop, length, low, high)
        return new_range(start, stop, step)


def clamped(index: Any, length: int, low: int, high: int) -> int:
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


class InCells(Sequence):
    """A sequence whose items are the first `length` of some `cells` in the heap."""

    cells: Any
    length: int

    def __len__(self) -> int:
        return self.length

    def item_at(self, at: int) -> Any:
        return row(self.cells, at).item


@dataclass(frozen=True, eq=False)
class Fixed(InCells):
    """A long tuple, or a list that is a constant."""

    called: ClassVar[str] = "constant list or tuple"

    cells: Any
    length: int
    stands_for: type

    def __iadd__(self, other: Any) -> Any:
        return self + other if self.stands_for is tuple else give_up(_CHANGES_A_CONSTANT)

    def __imul__(self, times: Any) -> Any:
        return self * times if self.stands_for is tuple else give_up(_CHANGES_A_CONSTANT)

    def append(self, _: Any) -> None:
        give_up(_CHANGES_A_CONSTANT)


@dataclass(frozen=True, eq=False)
class Column(InCells):
    """A list of the engine's, whose length never changes."""

    cells: Any
    length: int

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
