"""What a source, a policy or a channel remembers within a run, and what a channel broadcasts."""

import copy
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import MISSING, Field
from functools import lru_cache
from typing import Any

import numpy as np

from netsim.base.errors import SettingError, unknown
from netsim.base.limits import MAX_MEMORY_GROWTH
from netsim.base.plain import NUMBER, plain
from netsim.model.parameters import default_of
from netsim.numerics.arrays import read_only
from netsim.user_code.annotations import annotations_of, signature_of
from netsim.user_code.references import attributes_of

CONTAINERS = (list, deque, dict, set, np.ndarray)


class Memory:
    """The base of every memory in a run. Its fields are fixed, so a misspelt one is refused."""

    def __setattr__(self, name: str, value: object) -> None:
        if name not in vars(self) and name not in (fields := attributes_of(self)):
            raise unknown(f"field of {type(self).__qualname__}", name, fields)
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in attributes_of(self).items())
        return f"{type(self).__name__}({', '.join(fields)})"


class Nothing:
    """Stands for a class that a plug-in does not declare."""


def first_memory(owner: Any, nodes: int, name: str = "Memory") -> Any:
    """The `Memory` or the `Broadcast` of a plug-in, as it is when a run begins."""
    declared = getattr(owner, name, Nothing)
    if not isinstance(declared, type):
        raise SettingError(f"{type(owner).__name__}.{name} is {declared!r}; make it a class.")
    fields = copy.deepcopy(_defaults(declared))
    if constructor := _constructor(declared):
        draft: Any = object.__new__(_subclass(declared, object))
        _set_fields(draft, fields)
        constructor(draft, owner, nodes)
        fields |= copy.deepcopy(attributes_of(draft))
    annotated = (field for base in declared.__mro__ for field in annotations_of(base))
    for field in (field for field in annotated if field not in fields):
        raise SettingError(f"{declared.__qualname__}.{field} needs a default value.")
    return _set_fields(
        object.__new__(_subclass(declared, Memory)), {n: plain(v) for n, v in fields.items()}
    )


def fresh_copy(memory: Any) -> Any:
    """A memory that shares nothing with the one that it copies."""
    fields = attributes_of(memory)
    copies = fields if _has_only_numbers(memory) else copy.deepcopy(fields)
    return _set_fields(object.__new__(type(memory)), copies)


def _has_only_numbers(memory: Any) -> bool:
    return all(isinstance(value, NUMBER) for value in attributes_of(memory).values())


def _set_fields(memory: Any, fields: dict[str, Any]) -> Any:
    for name, value in fields.items():
        object.__setattr__(memory, name, value)
    return memory


@lru_cache(maxsize=256)
def _subclass(declared: type, base: Any) -> type:
    """It sets attributes as the base does, even if the user's class is a frozen dataclass."""
    members = {"__setattr__": base.__setattr__, "__module__": declared.__module__}
    members |= {"__qualname__": declared.__qualname__}
    return type(declared.__name__, (declared,) if base is object else (base, declared), members)


def _defaults(declared: type) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for base in reversed(declared.__mro__[:-1]):
        members = vars(base)
        given = members.get("__dataclass_fields__", {}) | {
            name: value
            for name, value in members.items()
            if not name.startswith("__") and not hasattr(value, "__get__")
        }
        defaults |= {n: default_of(v) if isinstance(v, Field) else v for n, v in given.items()}
    return {name: value for name, value in defaults.items() if value is not MISSING}


def _constructor(declared: type) -> Any:
    """The user's own `__init__`. One that `dataclass` wrote does nothing that we have not."""
    for base in declared.__mro__[:-1]:
        members = vars(base)
        written = members.get("__init__")
        if "__dataclass_fields__" in members and not _is_hand_written(written):
            written = members.get("__post_init__")
        if written:
            if written.__name__ != "__init__" or len(signature_of(written).parameters) != 3:
                raise SettingError(
                    f"{base.__qualname__} has a constructor that netsim cannot call. Give its "
                    "fields defaults, or write it as __init__(self, owner, nodes), where owner is "
                    "the source, policy or channel."
                )
            return written
    return None


def _is_hand_written(constructor: Any) -> bool:
    return constructor is not None and not constructor.__code__.co_qualname.startswith(
        "__create_fn__"
    )


def as_recorded(value: Any) -> float:
    """A field as a metric reads it."""
    return float(value) if isinstance(value, NUMBER) else math.nan


class GrowthWatch:
    """Counts what a world's memories hold, at slots that are closer the faster they grow."""

    def __init__(self, world: Any) -> None:
        self._world, memories = world, {id(m): m for m in (*world.memories, *world.source_memories)}
        self._of_nodes = [memory for memory in memories.values() if not _has_only_numbers(memory)]
        self._first = self._last = self._size()
        self._last_slot, self.next_look = -1, 0

    def look(self) -> None:
        """Refuse memories that have grown too much."""
        size, slot = self._size(), self._world.slot
        refuse_growth(size - self._first)
        per_slot = max(size - self._last, 1) / (slot - self._last_slot)
        # Waiting a slot for each item keeps the counting cheap.
        wait = min(max(slot // 8, 1), max(size, 256), MAX_MEMORY_GROWTH / 10 / per_slot)
        self._last, self._last_slot, self.next_look = size, slot, slot + int(wait)

    def _size(self) -> int:
        world = self._world
        return size_of((*self._of_nodes, world.channel_memory, world.broadcast), {id(world)})


def size_of(values: Iterable[Any], seen: set[int]) -> int:
    """How many items the lists and other containers among the values hold, at any depth."""
    size = 0
    for value in values:
        if isinstance(value, np.ndarray):
            size += value.size
        elif isinstance(value, (*CONTAINERS, tuple)) or hasattr(value, "__dict__"):
            if id(value) in seen or isinstance(value, type) or callable(value):
                continue
            seen.add(id(value))
            items = value if isinstance(value, (*CONTAINERS, tuple)) else vars(value)
            parts = items.values() if isinstance(items, dict) else items
            is_flat = set(map(type, parts)) <= {bool, int, float}
            size += len(parts) + (0 if is_flat else size_of(parts, seen))
    return size


def refuse_growth(items: int) -> None:
    """Stop a run whose memories have grown by too many items."""
    if items > MAX_MEMORY_GROWTH:
        raise SettingError(
            f"The lists in Memory have grown by more than {MAX_MEMORY_GROWTH:,} numbers, which is "
            "the limit. Drop the items that are no longer needed, as deque(maxlen=...) does. If it "
            "is a queue, more arrives than is served."
        )


class ReadOnly:
    """Shows another's memory, or a part of it, and lets nothing in it be changed."""

    __slots__ = ("_shown",)

    def __init__(self, shown: Any) -> None:
        object.__setattr__(self, "_shown", shown)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_shown":
            raise AttributeError(name)
        if name in _CHANGING_METHODS and not isinstance(self._shown, Memory):
            raise _is_read_only(f"calls {name}")
        try:
            return guarded(getattr(self._shown, name))
        except AttributeError:
            raise _no_field(self._shown, name) from None

    def __getitem__(self, index: Any) -> Any:
        return guarded(self._shown[index])

    def __iter__(self) -> Any:
        return (guarded(item) for item in self._shown)

    def __len__(self) -> int:
        return len(self._shown)

    def __bool__(self) -> bool:
        return bool(self._shown)

    def __contains__(self, item: Any) -> bool:
        return item in self._shown

    def __eq__(self, other: object) -> Any:
        return self._shown == (other._shown if isinstance(other, ReadOnly) else other)

    def __repr__(self) -> str:
        return repr(self._shown)

    def __setattr__(self, name: str, value: object = None) -> None:
        raise _is_read_only(f"sets .{name}")

    def __setitem__(self, index: Any, value: object = None) -> None:
        raise _is_read_only("changes an item")

    __delattr__, __delitem__ = __setattr__, __setitem__


_CHANGING_METHODS = frozenset(
    {"add", "append", "appendleft", "clear", "discard", "extend", "insert", "pop", "popitem"}
    | {"popleft", "remove", "reverse", "rotate", "setdefault", "sort", "update"}
)


def guarded(value: Any) -> Any:
    """The value, or a view of it if it could be changed."""
    if isinstance(value, np.ndarray):
        return read_only(value)
    return ReadOnly(value) if isinstance(value, (Memory, list, deque, dict, set)) else value


def _no_field(shown: Any, name: str) -> Exception:
    if not isinstance(shown, Memory):
        return AttributeError(f"{type(shown).__name__!r} object has no attribute {name!r}")
    if isinstance(shown, Nothing):
        return SettingError(
            f"A plug-in reads .{name} of node.broadcast or packet.memory, and there is none. "
            "Declare it in the Broadcast of a channel with receive, or in the Memory of a Policy."
        )
    return unknown(f"field of {type(shown).__qualname__}", name, attributes_of(shown))


def _is_read_only(action: str) -> SettingError:
    return SettingError(
        f"A plug-in {action} in node.broadcast or packet.memory, which are read-only. Only its "
        "owner changes a Memory or a Broadcast; keep a copy in your own."
    )
