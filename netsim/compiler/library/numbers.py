"""Powers, rounding and the functions of `math`."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from netsim.compiler.arithmetic import OUTGROWS
from netsim.compiler.primitives import (
    c_function,
    expect,
    from_numpy,
    give_up,
    is_known,
    numpy_loop,
    one_kind,
    power_of_two,
)

_NOT_REAL = "has a result that is no finite real number"


class Scalar:
    """The methods of a number."""

    called: ClassVar[str] = "number"

    def item(self: Any) -> Any:
        return plain(self)

    def is_integer(self: Any) -> bool:
        return bool(self % 1 == 0)

    def bit_length(self: Any) -> int:
        return sum(1 for bit in range(63) if abs(self) >> bit)


def plain(number: Any) -> Any:
    """A NumPy number as Python's."""
    if isinstance(number, float):
        return float(number)
    return bool(number) if type(number).__name__ == "bool" else int(number)


def finite(number: float) -> float:
    expect(is_finite(number), _NOT_REAL)
    return number


def is_finite(number: Any) -> bool:
    return bool(c_function("llvm.fabs.f64", number) < math.inf)


def is_infinite(number: Any) -> bool:
    return bool(c_function("llvm.fabs.f64", number) == math.inf)


def is_nan(number: Any) -> bool:
    return bool(number != number)


def is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    margin = max(rel_tol * max(abs(a), abs(b)), abs_tol)
    return bool(a == b or (is_finite(a - b) and abs(a - b) <= margin))


def real(name: str) -> Callable[..., float]:
    """A function that raises in Python where C's is infinite or NaN."""
    return lambda x, y=None: finite(c_function(name, x) if y is None else c_function(name, x, y))


def as_in_numpy(ufunc: Any) -> Callable[..., float]:
    """The same for a function of NumPy's, which warns there."""
    return lambda x, y=None: finite(numpy_loop(ufunc, x) if y is None else numpy_loop(ufunc, x, y))


def rounding(name: str) -> Callable[[Any], int]:
    return lambda number: (
        int(c_function(name, number)) if isinstance(number, float) else int(number)
    )


def rounded(number: Any, ndigits: Any = None) -> int:
    if ndigits is not None:
        give_up("rounds to a number of digits")
    return int(c_function("llvm.rint.f64", number)) if isinstance(number, float) else int(number)


def logarithm(number: Any, base: Any = None) -> float:
    natural = finite(c_function("log", number))
    return natural if base is None else natural / finite(c_function("log", base))


def absolute(number: Any) -> Any:
    return one_kind(_absolute, number)


def _absolute(number: Any) -> Any:
    if isinstance(number, float):
        size = c_function("llvm.fabs.f64", number)
        return size if type(number) is float else from_numpy(size)
    return -number if number < 0 else number + 0


def power(base: Any, exponent: Any) -> Any:
    if is_known(base) and base == 0.5 and isinstance(exponent, int):
        return _two_to_the(-exponent)
    if is_known(base) and base == 2 and isinstance(exponent, int):
        return _two_to_the(exponent) if isinstance(base, float) or exponent < 0 else 1 << exponent
    if isinstance(base, float) or isinstance(exponent, float) or exponent < 0:
        return finite(c_function("pow", base, exponent))
    if is_known(exponent) and exponent == 2:
        return base * base
    result, square, bits = 1, int(base), int(exponent)
    while bits:
        result *= square if bits & 1 else 1
        bits >>= 1
        square *= square if bits else 1
    return result


def _two_to_the(exponent: int) -> float:
    """A float, without a call, so that a loop vectorises."""
    expect(exponent < 1024, _NOT_REAL)
    return float(power_of_two(exponent))


def remainder(a: Any, b: Any) -> float:
    """`a % b` for floats, which has the sign of `b`."""
    rest = finite(c_function("fmod", a, b))
    if rest == 0:
        return float(c_function("llvm.copysign.f64", 0.0, b))
    return float(rest + b if (rest < 0) != (b < 0) else rest)


def quotient(a: Any, b: Any) -> float:
    """`a // b` for floats, which agrees with the remainder."""
    rest = finite(c_function("fmod", a, b))
    whole = (a - rest) / b - (rest != 0 and (rest < 0) != (b < 0))
    return float(c_function("llvm.rint.f64", whole))


def factorial(number: Any) -> int:
    expect(0 <= number <= 20, OUTGROWS)
    return math.prod(range(2, min(number, 20) + 1))


def combinations(count: Any, chosen: Any) -> int:
    expect(count >= 0 and chosen >= 0, _NOT_REAL)
    ways = int(chosen <= count)
    for taken in range(min(chosen, count - chosen)):
        ways = ways * (count - taken) // (taken + 1)
    return ways


def greatest_divisor(a: Any, b: Any) -> int:
    while b:
        a, b = b, a % b
    return int(abs(a))


OPERATORS = {"pow": power, "mod": remainder, "floordiv": quotient}
