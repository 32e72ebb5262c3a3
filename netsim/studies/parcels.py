"""Sends work to a process that may not have the user's code, or may have an older version."""

import functools
import io
import marshal
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any

import cloudpickle

from netsim.base.errors import SettingError
from netsim.base.version import SOURCE_DIGEST
from netsim.user_code.fingerprint import Fingerprint

_SOFTWARE = f"{SOURCE_DIGEST} {sys.implementation.cache_tag}"
_TOKEN = secrets.token_hex(8)
_CACHED_FUNCTION = type(functools.cache(len))


def pack(work: Callable[[], Any], code: Iterable[Fingerprint]) -> tuple[str, str, bytes]:
    """The arguments of `unpack_and_run`. The user's classes and modules travel whole."""
    code = list(code)
    modules = {module for part in code for module in part.modules}
    late = {name: module for part in code for name, module in part.imported_late.items()}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {module for module in modules if module.__name__ not in registered}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump((work, late))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
        # cloudpickle would patch the class that it sent before, in place of making a new one.
        for cls in {cls for part in code for cls in part.classes}:
            key = cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_CLASS.pop(cls, None)
            cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.pop(key, None)
    return _SOFTWARE, _process(), buffer.getvalue()


def unpack_and_run(software: str, sender: str, payload: bytes) -> Any:
    """What a worker calls."""
    if software != _SOFTWARE:
        raise SettingError(
            "A worker has another version of netsim or Python than the caller; install the same "
            "ones everywhere, and restart both."
        )
    work, imported_late = pickle.loads(payload)
    if sender != _process():
        sys.modules.update(imported_late)
    return work()


def _process() -> str:
    return f"{_TOKEN} {os.getpid()}"


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION):  # It would go by name, which a worker lacks.
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):  # In Python 3.11 it holds a lock.
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, CodeType):  # cloudpickle may drop the file name from tracebacks.
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
