"""The base of sources, policies, estimators, metrics and channels."""

import copy
import dataclasses
import inspect
import re
from collections.abc import Iterable
from dataclasses import MISSING, Field
from functools import partial
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from netsim.base.errors import SettingError, closest, unknown
from netsim.base.validate import check_count, check_probability
from netsim.user_code.references import names_used_by


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Component:
    """A frozen dataclass without the decorator: annotated class attributes are its parameters."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        inherited = {
            field.name: field
            for base in reversed(cls.__mro__[1:])
            if dataclasses.is_dataclass(base)
            for field in dataclasses.fields(base)
        }
        known = [*inherited, *(name for base in cls.__bases__ for name in dir(base))]
        refuse_near_misses(cls, known)
        _adopt_new_defaults(cls, inherited)
        _allow_any_default(cls, inherited)
        dataclasses.dataclass(frozen=True, repr=False)(cls)
        del cls.__setattr__, cls.__delattr__  # Ours explain themselves.

    def __new__(cls, *values: Any, **keywords: Any) -> Self:
        for name in keywords.keys() - cls.__dataclass_fields__.keys():
            if name not in inspect.signature(cls.__init__).parameters:
                if hasattr(cls, name):
                    remedy = f"annotate it, as in `{name}: float = ...`"
                    raise SettingError(f"{cls.__name__}.{name} is not a parameter; {remedy}.")
                raise unknown(f"{cls.__name__} parameter", name, parameter_names(cls))
        return super().__new__(cls)

    def __setattr__(self, name: str, value: object = None) -> None:
        raise dataclasses.FrozenInstanceError(
            f"Cannot change {type(self).__name__}.{name}. Declare parameters as annotated class "
            "attributes, and keep what changes in node.memory or in a generator's own variables."
        )

    __delattr__ = __setattr__

    def require_probability(self, *names: str) -> None:
        """For `__post_init__`: refuse these parameters unless they are from 0 to 1."""
        for name in names:
            check_probability(f"{type(self).__name__}.{name}", getattr(self, name))

    def require_count(self, *names: str) -> None:
        """For `__post_init__`: refuse these parameters unless they are whole and not negative."""
        for name in names:
            count = check_count(f"{type(self).__name__}.{name}", getattr(self, name))
            object.__setattr__(self, name, count)

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={describe(value)}"
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) is not field.default
            or not (value is None or field.kw_only)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _adopt_new_defaults(cls: type, inherited: dict[str, Field[Any]]) -> None:
    """A dataclass would ignore a subclass's new default unless it were annotated again."""
    annotations = dict(inspect.get_annotations(cls))
    for name, field in inherited.items():
        default = getattr(cls, name, MISSING)
        if isinstance(default, property):
            raise SettingError(
                f"{cls.__name__}.{name} is a parameter; give it a value, not a property."
            )
        if default is not field.default and not isinstance(default, Field):
            annotations.setdefault(name, field.type)
            setattr(cls, name, _parameter(default, kw_only=bool(field.kw_only)))
    cls.__annotations__ = annotations


def _allow_any_default(cls: type, inherited: dict[str, Field[Any]]) -> None:
    """A dataclass would refuse a list as a default, and a required parameter after one."""
    follows_default = any(map(_is_optional_positional, inherited.values()))
    for name, annotation in inspect.get_annotations(cls).items():
        default = vars(cls).get(name, MISSING)
        if "ClassVar" in str(annotation) or isinstance(default, Field):
            continue
        if default is not MISSING:
            follows_default = True
            setattr(cls, name, _parameter(default, kw_only=False))
        elif follows_default and name not in inherited:
            setattr(cls, name, dataclasses.field(kw_only=True))


def _parameter(default: Any, kw_only: bool) -> Any:
    """A field that may have a list or an array as its default."""
    if type(default).__hash__ is None:
        return dataclasses.field(default_factory=partial(copy.deepcopy, default), kw_only=kw_only)
    return dataclasses.field(default=default, kw_only=kw_only)


def _is_optional_positional(field: Field[Any]) -> bool:
    return not field.kw_only and not (field.default is field.default_factory is MISSING)


def parameter_names(component: Any) -> list[str]:
    """The parameters of a component or of its class."""
    return [field.name for field in dataclasses.fields(component)]


def definer(cls: type, *names: str) -> type:
    """The most derived class that defines any of the names."""
    return next((base for base in cls.__mro__ if vars(base).keys() & names), object)


def refuse_near_misses(cls: type, known: Iterable[str], read: Iterable[str] = ()) -> None:
    """Refuse an attribute that nothing reads and that looks like a misspelt known one."""
    known = {name for name in known if not name.startswith("_")}
    for name in vars(cls).keys() - known - set(read):
        if name.startswith("_") or any(hasattr(base, name) for base in cls.__bases__):
            continue
        # New methods and parameters are common, so they must be a closer miss.
        is_declared = inspect.isroutine(vars(cls)[name]) or name in inspect.get_annotations(cls)
        match = closest(name, known, cutoff=0.85 if is_declared else 0.7)
        if match and name not in names_used_by(cls):
            raise SettingError(
                f"{cls.__name__} sets {name!r}, which nothing reads. Did you mean {match!r}? "
                "If not, start its name with an underscore."
            )


def describe(value: Any) -> str:
    """A value as text that is the same in every process."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"({', '.join(map(describe, value))}{',' * (len(value) == 1)})"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(describe, value)))}}}"
    if inspect.isroutine(value) or isinstance(value, type):
        return str(value.__name__)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def label(value: Any) -> Any:
    """A value as a table's cell: numbers and text as they are, anything else described."""
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float | str) else describe(value)


class Named(Component):
    """A component that labels rows of a table: its class name in snake case, or `name=`."""

    name: str = dataclasses.field(default="", kw_only=True)

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", cls.__name__)
            setattr(cls, "name", words.lower())  # noqa: B010 (mypy takes it to be frozen)
        super().__init_subclass__()
