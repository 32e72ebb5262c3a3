"""Python's and NumPy's containers and functions, written again in Python that compiles.

None of this runs in Python. To let plug-ins call another function, write it here and add it to
`COUNTERPARTS`.
"""

import bisect
import collections
import math
import operator
from collections.abc import Hashable
from typing import Any

import numpy as np

from netsim.compiler.library import arrays, functions, mappings, numbers, sequences
from netsim.compiler.library import numpy_functions as of_numpy
from netsim.compiler.primitives import view
from netsim.model.memory import ReadOnly
from netsim.numerics.arrays import read_only

# Functions of floats that LLVM knows, and those that it leaves to the C library.
_OF_LLVM = ("sqrt", "exp", "exp2", "log2", "log10", "sin", "cos", "fabs", "pow", "copysign")
_OF_C = (
    *("expm1", "log1p", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "erf", "erfc", "fmod", "hypot"),
)
_REAL = {name: numbers.real(f"llvm.{name}.f64") for name in _OF_LLVM}
_REAL |= {name: numbers.real(name) for name in _OF_C}
_ELEMENTWISE = ("sqrt", "exp", "exp2", "expm1", "log1p", "log2", "log10", "sin", "cos", "tanh")

COUNTERPARTS: dict[Any, Any] = {
    list: sequences.new_list,
    tuple: sequences.new_tuple,
    range: sequences.new_range,
    slice: sequences.new_slice,
    dict: mappings.new_dict,
    collections.deque: sequences.Deque,
    abs: lambda x: np.abs(x) if isinstance(x, np.ndarray) else numbers.absolute(x),
    all: functions.all_true,
    any: functions.any_true,
    divmod: lambda a, b: (a // b, a % b),
    enumerate: functions.numbered,
    filter: functions.filtered,
    map: functions.mapped,
    max: functions.largest,
    min: functions.smallest,
    next: functions.first,
    pow: lambda base, exponent: base**exponent,
    reversed: functions.backwards,
    round: numbers.rounded,
    sorted: functions.in_order,
    sum: functions.total,
    zip: functions.zipped,
    bisect.bisect_left: of_numpy.before_equals,
    bisect.bisect_right: of_numpy.after_equals,
    operator.attrgetter: lambda name: lambda owner: getattr(owner, name),
    operator.itemgetter: lambda index: lambda owner: owner[index],
    **{getattr(math, name): function for name, function in _REAL.items()},
    **{getattr(math, n): numbers.rounding(f"llvm.{n}.f64") for n in ("floor", "ceil", "trunc")},
    math.comb: numbers.combinations,
    math.factorial: numbers.factorial,
    math.gcd: numbers.greatest_divisor,
    math.isclose: numbers.is_close,
    math.isfinite: numbers.is_finite,
    math.isinf: numbers.is_infinite,
    math.isnan: numbers.is_nan,
    math.log: numbers.logarithm,
    math.prod: functions.product,
    **{getattr(np, name): of_numpy.of_each(_REAL[name]) for name in _ELEMENTWISE},
    **{getattr(np, n): of_numpy.whole_number(f"llvm.{n}.f64") for n in ("floor", "ceil")},
    np.abs: of_numpy.keeping_type(numbers.absolute),
    np.all: of_numpy.all_true,
    np.amax: of_numpy.largest,
    np.amin: of_numpy.smallest,
    np.any: of_numpy.any_true,
    np.arange: of_numpy.steps,
    np.argmax: of_numpy.argmax,
    np.argmin: of_numpy.argmin,
    np.argsort: of_numpy.argsort,
    np.array: of_numpy.array,
    np.asarray: of_numpy.as_array,
    np.clip: of_numpy.clip,
    np.count_nonzero: of_numpy.count_nonzero,
    np.cumsum: of_numpy.running_total,
    np.dot: of_numpy.dot,
    np.empty: of_numpy.filled_with(0),
    np.flatnonzero: of_numpy.flatnonzero,
    np.full: of_numpy.full,
    np.interp: of_numpy.interpolate,
    np.isfinite: of_numpy.of_each(numbers.is_finite, bool),
    np.isnan: of_numpy.of_each(numbers.is_nan, bool),
    np.log: of_numpy.of_each(numbers.logarithm),
    np.max: of_numpy.largest,
    np.maximum: of_numpy.maximum,
    np.mean: of_numpy.mean,
    np.min: of_numpy.smallest,
    np.minimum: of_numpy.minimum,
    np.nonzero: of_numpy.nonzero,
    np.ones: of_numpy.filled_with(1),
    np.ones_like: of_numpy.filled_like(1),
    np.power: lambda a, b: arrays.combine(operator.pow, a, b),
    np.prod: of_numpy.product,
    np.searchsorted: of_numpy.searchsorted,
    np.sign: of_numpy.keeping_type(lambda x: (x > 0) - (x < 0) if x == x else x),
    np.sort: of_numpy.in_order,
    np.square: of_numpy.keeping_type(lambda x: x * x),
    np.sum: of_numpy.total,
    np.where: of_numpy.where,
    np.zeros: of_numpy.filled_with(0),
    np.zeros_like: of_numpy.filled_like(0),
    read_only: arrays.locked,
    ReadOnly: lambda shown: view(ReadOnly, _shown=shown),
}


def counterpart_of(function: Any) -> Any:
    """The library's version of a function, or else the function."""
    return COUNTERPARTS.get(function, function) if isinstance(function, Hashable) else function
