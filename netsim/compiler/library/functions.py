"""Python's built-in functions of sequences and iterators."""

import operator
import sys
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.compiler.library.numbers import is_finite
from netsim.compiler.library.sequences import Iterator
from netsim.compiler.library.sets import in_any_order
from netsim.compiler.primitives import fail, give_up, joined, one_kind, variable

NOTHING: Any = object()
_COMPENSATES = sys.version_info >= (3, 12)


def _extreme(is_better: Any, given: Any, key: Any, default: Any) -> Any:
    """The first item that no other is better than."""
    if len(given) == 2 and key is None:
        return given[1] if is_better(given[1], given[0]) else given[0]
    best = best_key = NOTHING
    for item in _unless_keyed(given[0], key) if len(given) == 1 else given:
        item_key = item if key is None else key(item)
        if best_key is NOTHING or is_better(item_key, best_key):
            best, best_key = item, item_key
    return first_or(best, default)


def _unless_keyed(items: Any, key: Any) -> Any:
    """The members of a set all differ, so only under a key can their order break a tie."""
    return in_any_order(items) if key is None else items


def first_or(found: Any, default: Any) -> Any:
    """What was found, with `NOTHING` no longer among its kinds."""
    return one_kind(lambda each: _default(default) if each is NOTHING else each, found)


def _default(default: Any) -> Any:
    if default is NOTHING:
        fail("takes an item from an empty sequence")
    return default


def largest(*given: Any, key: Any = None, default: Any = NOTHING) -> Any:
    return _extreme(operator.gt, given, key, default)


def smallest(*given: Any, key: Any = None, default: Any = NOTHING) -> Any:
    return _extreme(operator.lt, given, key, default)


def total(items: Any, start: Any = 0) -> Any:
    """From Python 3.12, a sum of floats makes up for its rounding, after Neumaier."""
    lost = 0.0
    for item in items:
        before, start = start, start + item
        if _COMPENSATES and type(item) is float and type(before) is float:
            small, large = (item, before) if abs(before) >= abs(item) else (before, item)
            lost += (large - start) + small
    return start + lost if _COMPENSATES and type(start) is float and is_finite(lost) else start


def product(items: Any, *, start: Any = 1) -> Any:
    for item in items:
        start = start * item
    return start


def any_true(items: Any) -> bool:
    for item in items:  # noqa: SIM110 (this is `any`)
        if item:
            return True
    return False


def all_true(items: Any) -> bool:
    for item in items:  # noqa: SIM110 (this is `all`)
        if not item:
            return False
    return True


def first(iterator: Any, default: Any = NOTHING) -> Any:
    if not isinstance(iterator, Iterator):
        give_up("calls next on something that is no generator")
    for item in iterator:
        return item
    return _default(default)


def in_order(items: Any, *, key: Any = None, reverse: bool = False) -> Any:
    listed = list(_unless_keyed(items, key))
    listed.sort(key=key, reverse=reverse)
    return listed


def numbered(items: Any, start: int = 0) -> Any:
    number = variable(start)
    for item in items:
        yield number, item
        number += 1


def backwards(items: Any) -> Any:
    ordered = list(items) if isinstance(items, dict) else items
    return (ordered[at] for at in range(len(ordered) - 1, -1, -1))


def mapped(function: Any, items: Any) -> Any:
    return (function(item) for item in items)


def filtered(test: Any, items: Any) -> Any:
    return (item for item in items if (item if test is None else test(item)))


@dataclass(frozen=True)
class Zip(Iterator):
    sequences: Any
    at: int

    def step(self) -> Any:
        if self.at >= _shortest(self.sequences):
            return None
        return _items_at(self.sequences, self.at), Zip(self.sequences, self.at + 1)


def zipped(*sequences: Any, strict: bool = False) -> Zip:
    for sequence in sequences:
        if not isinstance(sequence, list | tuple | range | deque | np.ndarray):
            give_up("zips something that is no sequence; make it a list")
        if strict and len(sequence) != len(sequences[0]):
            fail("zips sequences of different lengths")
    return Zip(sequences, variable(0))


def _shortest(sequences: Any) -> int:
    return (
        len(sequences[0])
        if len(sequences) == 1
        else min(len(sequences[0]), _shortest(sequences[1:]))
    )


def _items_at(sequences: Any, at: int) -> Any:
    return joined((sequences[0].item_at(at),), _items_at(sequences[1:], at)) if sequences else ()


def member_of(members: Any, value: Any) -> Any:
    """The member of an enum that has this value."""
    for member in members:
        if member.value == value:
            return member
    return fail("looks for a member that its enum lacks")
