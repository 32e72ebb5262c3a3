"""Checks on single values, each with an error that names the value and the remedy."""

import inspect
import math
import reprlib
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from netsim.base.errors import SettingError

T = TypeVar("T")


def check_probability(name: str, value: Any) -> float:
    """The value as a float, or a `SettingError` unless it is a number from 0 to 1."""
    if isinstance(value, float | Real | np.bool_) and 0 <= float(value) <= 1:
        return float(value)
    raise SettingError(f"{name} is {reprlib.repr(value)}; it must be a probability from 0 to 1.")


def check_count(name: str, value: Any, least: int = 0, most: int = 2**63 - 1) -> int:
    """The value as an int, or a `SettingError` unless it is whole and in range. 1e6 is whole."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if (
        isinstance(value, float)
        and math.isfinite(value)
        and math.isclose(value, round(value), rel_tol=1e-15)
    ):
        value = round(value)  # As in 2.2 * 100.
    if is_number and least <= value <= most and value == int(value):
        return int(value)
    span = f"from {least:,} to {most:,}"
    if most == 2**63 - 1:
        span = f"of at least {least:,}, below 2**63"
    raise SettingError(f"{name} is {reprlib.repr(value)}; it must be a whole number {span}.")


def check_instance(name: str, value: Any, kind: type[T]) -> T:
    """The value, or a `SettingError` unless it is an instance of `kind`."""
    if isinstance(value, kind):
        return value
    if isinstance(value, type) and issubclass(value, kind):
        raise SettingError(
            f"{name} is the class {value.__name__}; give an instance, {value.__name__}(...)."
        )
    if inspect.ismethod(value):
        raise SettingError(f"{name} is a method; put @property above it.")
    raise SettingError(
        f"{name} is {reprlib.repr(value)}; give an instance of {kind.__name__}, made by calling "
        "its class. `netsim list` shows the built-in ones."
    )


def is_sequence(value: object) -> bool:
    """Whether the value holds several items in order. Text does not."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The items of a sequence, or the one item that was given in its place."""
    return tuple(value) if is_sequence(value) else (value,)
