"""What a user's function reads, found from its bytecode, since a notebook cell has no file."""

import dis
import importlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from netsim.base.version import PLUG_IN_PACKAGES, ROOT

USER_FILE = "__netsim_file__"
"""The name of the module that the command line makes of a user's file."""


class Names(NamedTuple):
    """The names in a function's code, with those of the functions nested in it."""

    everything: frozenset[str]
    identifiers: frozenset[str]
    variables: frozenset[str]
    imports: frozenset[str]


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> Names:
    """The code's names with and without its strings, the globals that it loads, and its imports."""
    steps = list(dis.get_instructions(code))
    names = Names(
        frozenset(code.co_names) | {text for text in code.co_consts if isinstance(text, str)},
        frozenset(code.co_names),
        frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")),
        frozenset(_imported(steps)),
    )
    for nested in code.co_consts:
        if isinstance(nested, CodeType):
            names = Names(*map(frozenset.union, names, names_in(nested)))
    return names


def _imported(steps: list[dis.Instruction]) -> Iterator[str]:
    """Each module that an import statement may load. Its level and from-list precede it."""
    steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            parts = step.argval.split(".") if step.argval else []
            paths = [parts[: end + 1] for end in range(len(parts))] or [[]]
            paths += [[*parts, member] for member in members.argval or ()]
            yield from ("." * level.argval + ".".join(path) for path in paths)


def function_of(member: Any) -> FunctionType | None:
    """The plain function behind a method or property."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property):
        member = member.func
    member = getattr(member, "__func__", member)
    return member if isinstance(member, FunctionType) else None


def names_used_by(cls: type) -> set[str]:
    """Every name that the methods and properties of a class mention, netsim's own aside."""
    return {
        name
        for base in cls.__mro__
        if not base.__module__.startswith("netsim.")
        for function in map(function_of, vars(base).values())
        if function
        for name in names_in(function.__code__).everything
    }


def variables_of(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosing variables that a function reads, with their present values."""
    read = sorted(names_in(function.__code__).variables & function.__globals__.keys())
    found = {name: function.__globals__[name] for name in read}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            found[name] = cell.cell_contents
    return found


def imports_of(function: FunctionType) -> Iterator[ModuleType]:
    """The modules that a function imports in its own body."""
    for name in sorted(names_in(function.__code__).imports):
        with suppress(ImportError, TypeError):
            yield importlib.import_module(name, function.__globals__.get("__package__"))


def is_library(module_name: str | None) -> bool:
    """Whether a module is installed software, and not the user's own work in progress."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name in ("__main__", USER_FILE):
        return False
    file = vars(module).get("__file__")
    if file is None:
        return module.__name__.partition(".")[0] in sys.stdlib_module_names or any(
            map(is_installed, vars(module).get("__path__", ()))
        )
    return is_installed(file)


@cache
def is_installed(file: str) -> bool:
    """Whether a file is part of Python, of an installed package or of netsim."""
    path = Path(file).resolve()
    homes = [ROOT / name for name in ("netsim", *PLUG_IN_PACKAGES)]
    homes.append(Path(sysconfig.get_path("stdlib")).resolve())
    in_site = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(in_site) or any(map(path.is_relative_to, homes))
