"""Keeps caches and Numba from running a user's function with the constants that it once had."""

from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from netsim.user_code.fingerprint import Fingerprint
from netsim.user_code.libraries import is_library
from netsim.user_code.notes import Notes
from netsim.user_code.references import cached_attributes, function_of, home_of, variables_of
from netsim.user_code.wrappers import CACHED_FUNCTION, can_recompile, is_numba, source_of

_DIGEST_WHEN_RENEWED = Notes[str]()


def renew(code: Fingerprint) -> None:
    """Empty each cache, and recompile each Numba function, unless it is known to be up to date."""
    for keeper in code.keepers:
        digest = Fingerprint(keeper).digest
        if _DIGEST_WHEN_RENEWED.get(keeper) == digest:
            continue
        if can_recompile(keeper):
            keeper.recompile()  # It also drops what `cache=True` has put on disk.
        elif isinstance(keeper, CACHED_FUNCTION):
            keeper.cache_clear()
        elif not is_numba(keeper):
            for name in cached_attributes(type(keeper)):
                vars(keeper).pop(name, None)
        _DIGEST_WHEN_RENEWED.put(keeper, digest)


def frozen_for_good(code: Fingerprint) -> Iterator[str]:
    """A warning for each variable that Numba has compiled in, where it cannot compile again."""
    for keeper in filter(is_numba, code.keepers):
        functions = _functions_of(source_of(keeper))
        if can_recompile(keeper):
            # But Numba compiles a plain helper, such as one under `register_jitable`, just once.
            functions = [v for v in variables_of(functions[0]).values() if _is_users_function(v)]
        for function in functions:
            if read := [name for name, v in variables_of(function).items() if _may_change(v)]:
                yield (
                    f"Numba keeps the value that {read[0]} had when it compiled "
                    f"{function.__qualname__}, which may be out of date. Pass it as an argument, "
                    "or use @netsim.kernel or @numba.njit, which netsim can compile again."
                )


def _functions_of(source: Any) -> list[FunctionType]:
    members = vars(source).values() if isinstance(source, type) else [source]
    return list(filter(None, map(function_of, members)))


def _is_users_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and not is_library(home_of(value))


def _may_change(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return not is_library(value.__name__)
    if is_numba(value) or _is_users_function(value):
        return not is_library(home_of(source_of(value) if is_numba(value) else value))
    return not callable(value)
