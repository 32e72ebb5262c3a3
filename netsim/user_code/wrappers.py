"""What Numba and `functools.cache` make of a function."""

import functools
from typing import Any

CACHED_FUNCTION = type(functools.cache(len))


def is_numba(value: Any) -> bool:
    """Whether one of Numba's decorators made this of a function or a class."""
    is_made_by_numba = str(type(value).__module__).startswith("numba.")
    return is_made_by_numba and any(hasattr(value, mark) for mark in ("__wrapped__", "class_type"))


def can_recompile(value: Any) -> bool:
    """True for `jit`, and false for `vectorize`, `jitclass` and the like."""
    return is_numba(value) and hasattr(value, "recompile")


def source_of(wrapper: Any) -> Any:
    """The function or class as it was written."""
    return wrapper.__base__ if isinstance(wrapper, type) else wrapper.__wrapped__


def fixed_signatures(wrapper: Any) -> list[Any]:
    """The signatures that were given to `jit`, to which arguments and results are cast."""
    is_fixed = can_recompile(wrapper) and not getattr(wrapper, "_can_compile", True)
    return list(wrapper.nopython_signatures) if is_fixed else []
