"""A hash of an object and of all the user's code and constants that it depends on.

It decides whether a compiled policy or a stored run may be reused. It leaves out file names, line
numbers and addresses, so it survives a restart.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from dataclasses import MISSING, Field, is_dataclass
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from netsim.base.version import digest_file
from netsim.user_code.references import function_of, imports_of, is_library, names_in, variables_of

# Code that uses these depends on something that no hash of it can show.
_OPAQUE_BUILTINS = frozenset({"eval", "exec", "globals", "input", "open", "__import__"})
_OPAQUE_NAMES = re.compile(
    r"open|read|read_\w+|environ|getenv|import_module|fromfile|genfromtxt|loadtxt|loadmat|memmap"
)
_BOOKKEEPING = frozenset(
    {"__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__", "__weakref__"}
    | {"__annotations__", "__annotate_func__", "__dataclass_params__"}
    | {"__orig_bases__", "__parameters__", "__static_attributes__", "_abc_impl"}
)
_GENERATED = ("__init__", "__eq__", "__hash__", "__repr__", "__replace__")


class Fingerprint:
    """The hash of a value, what it could not see, and the user's modules, classes and caches."""

    def __init__(self, value: object) -> None:
        self.doubts: set[str] = set()
        self.modules: set[ModuleType] = set()
        self.imported_late: dict[str, ModuleType] = {}
        self.classes: set[type] = set()
        self.caches: list[Any] = []
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, object]] = {}
        try:
            self._add(value)
        except RecursionError:
            self.doubts.add("a value that contains itself")
        self.digest = self._hash.hexdigest()[:16]

    def _write(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode(errors="backslashreplace"))

    def _add(self, value: Any) -> None:
        kind = type(value)
        if value is None or kind in (bool, int, float, complex, str, bytes, range):
            self._write(value)
        elif kind in (tuple, list):
            self._write(kind.__name__, len(value))
            for item in value:
                self._add(item)
        elif kind in (dict, MappingProxyType):
            self._add(("dict", *value.items()))
        elif kind in (set, frozenset):
            self._add(("set", *sorted(value, key=lambda item: Fingerprint(item).digest)))
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self._write(value.dtype, value.shape)
            self._hash.update(value.tobytes())
        elif isinstance(value, CodeType):
            self._write(value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames)
            self._add((value.co_argcount, value.co_kwonlyargcount, value.co_consts))
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value  # Kept alive, so its id stays its own.
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            if self._is_users(value.__name__):
                self._add(sorted(item for item in vars(value).items() if item[0][:2] != "__"))
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, FunctionType):
            # A library's closure may wrap the user's function.
            if self._is_users(value.__module__):
                self._add_function(value)
            else:
                self._add((value.__qualname__, [c.cell_contents for c in value.__closure__ or ()]))
        elif isinstance(value, property | cached_property | staticmethod | classmethod):
            self._add((type(value).__name__, function_of(value)))
        elif callable(value) and hasattr(value, "__wrapped__"):
            self._add_wrapper(value)
        elif isinstance(value, Field):
            self._add((value.default, value.default_factory))
        elif value is MISSING:
            self._write("missing")
        elif isinstance(value, Enum):
            self._add((type(value), value.name, value.value))
        elif is_dataclass(value) and hasattr(value, "__dict__"):
            own = [item for item in vars(value).items() if not _is_cached(value, item[0])]
            self._add((type(value), own))
        else:
            self._add_pickled(value)

    def _is_users(self, module_name: str) -> bool:
        """Note whose a module is: a library enters the hash by its version."""
        if is_library(module_name):
            self._write(module_name, _stamp(module_name))
            return False
        if module_name != "__main__" and module_name in sys.modules:
            self.modules.add(sys.modules[module_name])
        return True

    def _add_class(self, cls: type) -> None:
        self._write(cls.__name__)
        is_plug_in = is_dataclass(cls) and not cls.__module__.startswith("netsim.")
        if self._is_users(cls.__module__):
            self.classes.add(cls)
        elif not is_plug_in:
            return
        self._add(cls.__bases__)
        for name, member in sorted(vars(cls).items()):
            if name not in _BOOKKEEPING and not _is_generated(cls, name):
                self._add((name, member))

    def _add_function(self, function: FunctionType) -> None:
        names = names_in(function.__code__)
        opaque = {
            *names.variables & _OPAQUE_BUILTINS,
            *filter(_OPAQUE_NAMES.fullmatch, names.identifiers),
        }
        if "load" in names.identifiers and names.variables & {"np", "numpy", "load"}:
            opaque |= {"load"}
        self.doubts.update(f"{function.__qualname__} uses {name}" for name in opaque)
        imported = list(imports_of(function))
        self.imported_late |= {m.__name__: m for m in imported if not is_library(m.__name__)}
        self._add((function.__code__, function.__defaults__, function.__kwdefaults__))
        self._add((variables_of(function), vars(function), imported))

    def _add_wrapper(self, wrapper: Any) -> None:
        """A cache, or Numba, may hold on to what a function gave for older globals."""
        function = wrapper.__wrapped__
        if isinstance(function, FunctionType) and not is_library(function.__module__):
            if hasattr(wrapper, "cache_clear"):
                self.caches.append(wrapper)
            read = variables_of(function).values() if hasattr(wrapper, "py_func") else ()
            if not all(callable(value) or isinstance(value, ModuleType) for value in read):
                self.doubts.add(f"Numba froze the globals of {function.__qualname__}")
        self._add(function)

    def _add_pickled(self, value: Any) -> None:
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            self.doubts.add(f"a {type(value).__name__} cannot be compared")
            return
        if isinstance(recipe, tuple):
            recipe = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        self._add((type(value), recipe))


def _is_cached(owner: object, name: str) -> bool:
    return isinstance(getattr(type(owner), name, None), cached_property)


def _is_generated(cls: type, name: str) -> bool:
    """Whether `dataclass` wrote this method, or Python this descriptor."""
    member = vars(cls)[name]
    if type(member).__name__ in ("member_descriptor", "getset_descriptor", "_tuplegetter"):
        return True
    if name not in _GENERATED or "__dataclass_fields__" not in vars(cls):
        return False
    code = getattr(member, "__code__", None)
    return code is None or not code.co_qualname.endswith(f"{cls.__name__}.{name}")


@cache
def _stamp(module_name: str) -> str:
    """A library's version and, as that may not have been raised, the text of this module."""
    package = sys.modules.get(module_name.partition(".")[0])
    file = Path(vars(sys.modules[module_name]).get("__file__") or "")
    text = digest_file(file) if file.suffix == ".py" and file.is_file() else ""
    return f"{getattr(package, '__version__', '')} {text}"
