"""A compiled function at work on its own heap."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from netsim.compiler.collector import collect
from netsim.compiler.emitter import Fault
from netsim.compiler.heap import Heap
from netsim.compiler.images import Imager
from netsim.compiler.memos import MEMO_WORDS
from netsim.compiler.program import program_for
from netsim.compiler.storage import CROWDED, END, TOP
from netsim.numerics.jit import Array

_LEAST_GARBAGE = 2**20
_WORDS_COPIED_PER_LOAD = 2000


class Machine:
    """Runs `function(root, number)` on a copy of the root, which lives in the `heap`."""

    def __init__(
        self, function: Callable[[Any, int], None], root: Any, trusted: Sequence[str] = ()
    ) -> None:
        image = Imager().of_root(root)
        self._program = program = program_for(function, image, trusted)
        image.fields |= program.inference.constants
        self.heap = Heap(program, image)
        self._first_top, self._control = self.heap.top, np.zeros(3, np.int64)
        self._memo = np.zeros(MEMO_WORDS, np.int64)
        self._make_room()

    def number(self, name: str) -> int:
        """A field of the root that holds an integer."""
        return self.heap.number(self.heap.root, name)

    def set(self, name: str, number: int) -> None:
        """Set a field of the root that holds an integer."""
        self.heap.set_number(self.heap.root, name, number)

    def column(self, name: str, *places: int) -> Array:
        """A view of the numbers in a `Listed` field, or in one at these places of a tuple. It is
        good until the next `tidy`."""
        if (name, places) not in self._columns:
            value = self._field(name)
            for place in places:
                value = value.parts[place]
            cells, length = value.parts
            self._columns[name, places] = self.heap.numbers(cells, length.words[0])
        return self._columns[name, places]

    def columns(self, name: str, count: int) -> list[Array]:
        """The same for a list of tuples, with so many numbers in each."""
        listed = self._field(name)
        cells, rows = self.heap.field(listed, "cells"), self.heap.number(listed, "length")
        return [self.heap.numbers(cells, rows, at) if rows else np.empty(0) for at in range(count)]

    def words_in(self, name: str) -> int:
        """How much of the heap a list of the root takes, with its spare room."""
        cells = self.heap.field(self._field(name), "cells")
        return int(cells.words[1] * len(cells.kind.table.layout))

    def clear(self, name: str) -> None:
        """Empty a list of the root."""
        self.heap.set_number(self._field(name), "length", 0)

    def copy_of_root(self) -> Any:
        """An object like the root, which copies each field from the heap when it is first read."""
        root: Any = object.__new__(_lazy(self._program.root.cls))
        seen = {None: root}
        root._load = lambda name: self.heap.load(self._field(name), seen)
        return root

    def run(self, number: int) -> Fault | None:
        """Call the function. If it gives up, that gives the reason, and the heap is of no more
        use."""
        self._control[TOP] = self.heap.top
        heap, control, memo = self._addresses
        fault = self._program.run(heap, control, memo, number)
        self.heap.top = int(self._control[TOP])
        return self._program.fault(fault) if fault else None

    def might_give_up(self, number: int) -> bool:
        """For code with parts that do not compile, whether that call gives up. It changes
        nothing."""
        if all(fault.is_an_error for fault in self._program.faults):
            return False
        top, words = self.heap.top, self.heap.words[: self.heap.top].copy()
        self.heap.loads += top // _WORDS_COPIED_PER_LOAD
        fault = self.run(number)
        self.heap.top, self.heap.words[:top] = top, words
        return bool(fault)

    def tidy(self, check_growth: Callable[[int], None]) -> None:
        """Collect the garbage if the heap is crowded, and report by how many words it has grown."""
        if self.heap.top > self._control[CROWDED]:
            collect(self.heap, self._program.inference.tables)
            check_growth(self.heap.top - self._first_top)
            self._make_room()

    def _field(self, name: str) -> Any:
        return self.heap.field(self.heap.root, name)

    def _make_room(self) -> None:
        top = self.heap.top
        self._control[CROWDED] = top + max(top // 2, _LEAST_GARBAGE)
        self.heap.make_room(top)
        self._columns: dict[tuple[str, tuple[int, ...]], Array] = {}
        self._control[END] = len(self.heap.words)
        arrays = self.heap.words, self._control, self._memo
        self._addresses = [array.ctypes.data for array in arrays]


@cache
def _lazy(cls: type) -> type:
    def load(root: Any, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return vars(root).setdefault(name, root._load(name))

    return type(cls.__name__, (cls,), {"__getattr__": load})
