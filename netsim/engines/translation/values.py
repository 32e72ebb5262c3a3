"""Python values in the forms that compiled code can hold."""

from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from netsim.base.plain import widened
from netsim.engines.schedule import NotCompilable
from netsim.engines.translation.arithmetic import LARGEST_EXACT, LARGEST_INT
from netsim.model.channel import OUTCOMES, Outcome
from netsim.numerics.jit import Array


class Heard(Enum):
    """Stands for `Outcome`, and for the text that equals it, as Numba compares text slowly."""

    IDLE, SINGLETON, COLLISION = range(3)


HEARD = tuple(Heard)


def field_name(attribute: str) -> str:
    """Attributes are renamed, so that none reaches a method of Numba's: `node.index` would."""
    return f"field_{attribute}"


def as_numbers(value: Any) -> Array | None:
    """A number or a rectangular table of them as an array, if that changes none of them."""
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(len(value))):
        return None  # It is indexed by label, and not by place.
    if not (isinstance(value, int | float | list | tuple | range) or hasattr(value, "tolist")):
        return None
    if hasattr(value, "_fields") or isinstance(value, Enum):
        return None
    try:
        array = widened(np.array(value))
    except ValueError:  # Ragged.
        return None
    if array.dtype not in (np.bool_, np.int64, np.float64) or array.size == 0:
        return None
    if array.dtype == np.int64:
        return array if array.min() > -LARGEST_INT and array.max() < LARGEST_INT else None
    may_have_rounded = array.ndim and np.any(np.isfinite(array) & (abs(array) >= LARGEST_EXACT))
    return None if may_have_rounded else array


def as_constant(value: Any) -> Any:
    """A literal, a global or a parameter as compiled code sees it."""
    if isinstance(value, str):
        return HEARD[Outcome(value).code] if value in set(OUTCOMES) else value
    if value is None:
        return None
    numbers = as_numbers(value)
    if numbers is not None and numbers.ndim == 0:
        return numbers.item()
    is_index = isinstance(value, tuple) and len(value) < 8 and {*map(type, value)} == {int}
    if numbers is not None:
        return value if is_index else numbers
    if type(value) in (tuple, list, frozenset, set):
        return tuple(map(as_constant, value))
    if type(value) is int:
        raise NotCompilable("uses an integer beyond 62 bits")
    raise NotCompilable(f"uses an object of type {type(value).__name__}")
