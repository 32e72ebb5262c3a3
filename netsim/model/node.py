"""What a node knows when its policy is asked."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import MISSING, Field
from typing import TYPE_CHECKING, Any

from netsim.base.errors import SettingError, unknown
from netsim.base.plain import plain
from netsim.model.channel import Outcome
from netsim.model.parameters import default_of
from netsim.user_code.annotations import annotations_of

_TO_ALL = ("state", "previous", "changed", "nodes")
_TO_POLICY = ("index", "slot", "since_change", "since_sent", "memory")
_WITH_FEEDBACK = ("age", "acked", "failed")
_WITH_CHANNEL_FEEDBACK = ("heard",)
FIELDS = _TO_ALL + _TO_POLICY + _WITH_FEEDBACK + _WITH_CHANNEL_FEEDBACK
_BY_FEEDBACK = {
    None: _TO_ALL + _TO_POLICY,
    "ack": _TO_ALL + _TO_POLICY + _WITH_FEEDBACK,
    "channel": FIELDS,
}


def known_fields(feedback: str | None) -> tuple[str, ...]:
    """The fields that a `Policy` may read."""
    return _BY_FEEDBACK[feedback]


def node_from(feedback: str | None, *values: Any) -> "Node":
    """A node that knows as many of the values, in the order of `FIELDS`, as the feedback allows."""
    return Node(zip(known_fields(feedback), values, strict=False))


def unavailable(name: str, is_memoryless: bool = False) -> SettingError:
    """The error for reading a field that the node does not have."""
    if name in _TO_POLICY:
        remedy = "a subclass of Policy in place of MemorylessPolicy"
    elif name in _WITH_FEEDBACK:
        remedy = 'feedback="ack" or feedback="channel"'
    elif name in _WITH_CHANNEL_FEEDBACK:
        remedy = 'feedback="channel"'
    else:
        return unknown("node field", name, FIELDS)
    if is_memoryless and name not in _TO_POLICY:
        remedy += ", and a subclass of Policy"
    return SettingError(f"The policy reads node.{name}, which needs {remedy}.")


class Node:
    """A node's knowledge in one slot. It is read-only, but for the fields of `memory`."""

    state: int
    previous: int
    changed: bool
    nodes: int
    index: int
    slot: int
    since_change: int
    since_sent: int
    memory: Any
    age: int
    acked: int
    failed: bool
    heard: Outcome

    def __init__(self, known: Iterable[tuple[str, Any]] = (), /, **named: Any) -> None:
        vars(self).update(known, **named)

    def __repr__(self) -> str:
        return f"Node({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def __setattr__(self, name: str, value: object) -> None:
        raise SettingError(f"The policy sets node.{name}; it may set only fields of node.memory.")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            raise unavailable(name, is_memoryless="slot" not in vars(self))


def memory_defaults(declared: type) -> dict[str, Any]:
    """The fields of a policy's `Memory` class and their first values."""
    defaults: dict[str, Any] = {}
    for base in reversed(declared.__mro__[:-1]):
        members = vars(base)
        if ("__post_init__" if "__dataclass_fields__" in members else "__init__") in members:
            raise SettingError(f"{base.__qualname__} has a constructor; give its fields defaults.")
        given = members.get("__dataclass_fields__", {}) | {
            name: value
            for name, value in members.items()
            if not name.startswith("__") and not hasattr(value, "__get__")
        }
        defaults = dict.fromkeys(annotations_of(base), MISSING) | defaults
        defaults |= {n: default_of(v) if isinstance(v, Field) else v for n, v in given.items()}
    for name in (name for name, value in defaults.items() if value is MISSING):
        raise SettingError(f"{declared.__qualname__}.{name} needs a default value.")
    return {name: plain(value) for name, value in defaults.items()}


def memory_maker(declared: type) -> Callable[[], Any]:
    """A maker of memories that share nothing with each other, and refuse a misspelt field."""
    defaults = memory_defaults(declared)

    class Memory(declared):
        def __init__(self) -> None:
            for name, value in copy.deepcopy(defaults).items():
                setattr(self, name, value)

        def __setattr__(self, name: str, value: object) -> None:
            if name not in defaults:
                raise unknown(f"field of {declared.__qualname__}", name, defaults)
            object.__setattr__(self, name, value)

        def __repr__(self) -> str:
            return f"Memory({', '.join(f'{name}={getattr(self, name)!r}' for name in defaults)})"

    return Memory
