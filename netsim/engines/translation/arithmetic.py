"""Operators and functions that give Python's result or raise, where Numba's would differ.

Every integer stays below 2**62 in size, so that a sum cannot wrap before it is checked. Powers are
floats, as `2 ** -k` must be; a float stands for an integer only below 2**53, where it is exact.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from netsim.numerics.jit import NO_REFERENCE_COUNTS

LARGEST_INT = 2**62
LARGEST_EXACT = 2**53
_WHOLE = (types.Integer, types.Boolean)
_NUMBER = (*_WHOLE, types.Float)
OPTIONS = {"forceinline": True, **NO_REFERENCE_COUNTS}

_compile = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def _by_type(choose: Callable[..., Any]) -> Any:
    """A function whose compiled body `choose` picks from the types of its arguments."""

    def stub(*arguments: Any) -> None:
        raise NotImplementedError

    overload(stub, jit_options=OPTIONS, strict=False)(choose)
    return stub


def _operator(on_whole: Callable[..., Any], on_floats: Callable[..., Any] | None = None) -> Any:
    def choose(a: Any, b: Any) -> Any:
        a, b = (getattr(operand, "type", operand) for operand in (a, b))  # It may be optional.
        if isinstance(a, _WHOLE) and isinstance(b, _WHOLE):
            return on_whole
        return on_floats if isinstance(a, _NUMBER) and isinstance(b, _NUMBER) else None

    return _by_type(choose)


@_compile
def _bounded(value: Any) -> Any:
    if not -LARGEST_INT < value < LARGEST_INT:
        raise OverflowError("an integer outgrows 62 bits")
    return value


@_compile
def _exact(value: Any) -> Any:
    if not -LARGEST_EXACT < value < LARGEST_EXACT:
        raise OverflowError("an integer outgrows 53 bits")
    return value


@_compile
def _finite(value: Any) -> Any:
    if not math.isfinite(value):
        raise ArithmeticError("a result is not a finite real number")
    return value


@_compile
def _multiply(a: Any, b: Any) -> Any:
    _bounded(1.0 * a * b)
    return a * b


@_compile
def _shift(bits: Any) -> Any:
    if not 0 <= bits < 62:
        raise OverflowError("a shift is negative or beyond 62 bits")
    return bits


_power = _operator(
    lambda a, b: _exact(math.pow(1.0 * a, 1.0 * b)),
    lambda a, b: _finite(math.pow(1.0 * a, 1.0 * b)),
)
OPERATORS = {
    operator.add: _operator(lambda a, b: _bounded(a + b), lambda a, b: a + b),
    operator.sub: _operator(lambda a, b: _bounded(a - b), lambda a, b: a - b),
    operator.mul: _operator(lambda a, b: _multiply(a, b), lambda a, b: a * b),
    operator.truediv: _operator(lambda a, b: a / b, lambda a, b: a / b),
    operator.floordiv: _operator(lambda a, b: a // b, lambda a, b: _exact(a) // _exact(b)),
    operator.mod: _operator(lambda a, b: a % b, lambda a, b: _exact(a) % _exact(b)),
    operator.lshift: _operator(lambda a, b: _multiply(a, 1 << _shift(b))),
    operator.rshift: _operator(lambda a, b: a >> _shift(b)),
    operator.pow: _power,
}
# For `count += 1`. No run is long enough to step from 2**62 to 2**63, and a check would keep the
# loop over nodes from vectorising.
SMALL_STEP = 1024
STEPS = {
    operator.add: _operator(lambda a, b: a + b, lambda a, b: a + b),
    operator.sub: _operator(lambda a, b: a - b, lambda a, b: a - b),
}


@_by_type
def as_index(index: Any) -> Any:
    """Python lets `node.changed` index a sequence."""
    return (lambda index: int(index)) if isinstance(index, types.Boolean) else lambda index: index


@_by_type
def as_indexable(items: Any) -> Any:
    """Numba indexes a tuple by a variable only if its items have one type."""
    is_mixed = isinstance(items, types.Tuple) and {type(types.unliteral(t)) for t in items} == {
        types.Integer,
        types.Float,
    }
    return (lambda items: _as_floats(items)) if is_mixed else lambda items: items


@_by_type
def _as_floats(items: Any) -> Any:
    if len(items) == 1:
        return lambda items: (1.0 * _exact(items[0]),)
    return lambda items: (1.0 * _exact(items[0]), *_as_floats(items[1:]))


@_by_type
def as_field(value: Any, field: Any) -> Any:
    """The value, if the memory's field can hold it unchanged."""
    if not (isinstance(value, _NUMBER) and isinstance(field, _NUMBER)):
        return None
    if types.unliteral(value) == field or isinstance(value, types.Boolean):
        return lambda value, field: value
    if isinstance(field, types.Float):
        return lambda value, field: _exact(value)
    is_flag = isinstance(field, types.Boolean)

    def convert(value: Any, field: Any) -> Any:
        if _exact(value) != int(value) or (is_flag and not 0 <= value <= 1):
            raise TypeError("a field of Memory is given a value of another type; declare it float")
        return int(value)

    return convert


def _rounding(function: Any) -> Any:
    return _compile(lambda x: int(function(1.0 * _exact(x))))


def _real(function: Any) -> Any:
    return _compile(lambda x: _finite(function(1.0 * x)))


_log = _compile(lambda x, base=math.e: _finite(math.log(1.0 * x)) / _finite(math.log(1.0 * base)))
FUNCTIONS: dict[Any, Any] = {
    **{same: same for same in (abs, bool, len, max, min, range, enumerate)},
    **{same: same for same in (math.isfinite, math.isinf, math.isnan, np.maximum, np.minimum)},
    **{whole: _rounding(whole) for whole in (int, round, math.ceil, math.floor, math.trunc)},
    **{
        real: _real(real)
        for real in (
            *(math.exp, math.expm1, math.log1p, math.log2, math.log10, math.sqrt, math.fabs),
            *(math.sin, math.cos, math.tan, math.atan, math.tanh, math.erf, math.erfc),
            *(np.exp, np.log, np.log2, np.sqrt, np.tanh),
        )
    },
    float: _compile(lambda x: 1.0 * x),
    np.clip: _compile(lambda x, low, high: min(max(x, low), high)),
    math.log: _log,
    math.pow: _compile(lambda a, b: _power(1.0 * a, b)),
    pow: _power,
}
