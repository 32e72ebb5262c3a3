"""Dicts, as a sequence of keys and one of values. A lookup searches the keys in order."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, ClassVar

from netsim.compiler.kinds import Internal
from netsim.compiler.primitives import fail, give_up, one_kind

_NO_DEFAULT = object()


@dataclass(frozen=True, eq=False)
class Dict(Internal):
    """It `stands_for` a dict, a `Counter`, or a `defaultdict` with a `factory`."""

    called: ClassVar[str] = "dict"

    all_keys: Any
    all_values: Any
    stands_for: type = dict
    factory: Any = None

    def find(self, key: Any) -> int:
        return int(one_kind(self._find, key))

    def _find(self, key: Any) -> Any:
        """A dict of 0, 1, 2 and so on needs no search."""
        if type(key) is int and 0 <= key < len(self) and self.all_keys.item_at(key) == key:
            return key
        return self.all_keys.find(key)

    def __len__(self) -> int:
        return len(self.all_keys)

    def __iter__(self) -> Any:
        count = len(self)
        for at in range(count):
            yield self.all_keys.item_at(at)
            if len(self) != count:
                fail("changes a dict while it loops over it")

    def __contains__(self, key: Any) -> bool:
        return self.find(key) >= 0

    def __getitem__(self, key: Any) -> Any:
        if self.factory is not None and key not in self:
            self[key] = self.factory()
        return self.get(key, 0 if self.stands_for is Counter else _NO_DEFAULT)

    def __setitem__(self, key: Any, value: Any) -> None:
        at = self.find(key)
        if at < 0:
            self.all_keys.append(key)
            self.all_values.append(value)
        else:
            self.all_values[at] = value

    def __delitem__(self, key: Any) -> None:
        self.pop(key)

    def __eq__(self, _: Any) -> Any:
        return give_up("compares dicts")

    def get(self, key: Any, default: Any = None) -> Any:
        at = self.find(key)
        return self.all_values.item_at(at) if at >= 0 else _or_give_up(default)

    def setdefault(self, key: Any, default: Any = None) -> Any:
        if key not in self:
            self[key] = default
        return self[key]

    def pop(self, key: Any, default: Any = _NO_DEFAULT) -> Any:
        at = self.find(key)
        if at < 0:
            return _or_give_up(default)
        self.all_keys.pop(at)
        return self.all_values.pop(at)

    def clear(self) -> None:
        self.all_keys.clear()
        self.all_values.clear()

    def copy(self) -> "Dict":
        return Dict(list(self.all_keys), list(self.all_values), self.stands_for, self.factory)

    def keys(self) -> "Dict":
        return self

    def values(self) -> Any:
        return Values(self)

    def items(self) -> Any:
        return ((key, self.all_values.item_at(at)) for at, key in enumerate(self))


@dataclass(frozen=True, eq=False)
class Values(Internal):
    called: ClassVar[str] = "view of a dict"

    owner: Dict

    def __len__(self) -> int:
        return len(self.owner)

    def __iter__(self) -> Any:
        return (value for _, value in self.owner.items())

    def __contains__(self, wanted: Any) -> bool:
        return wanted in self.owner.all_values


def _or_give_up(default: Any) -> Any:
    if default is _NO_DEFAULT:
        fail("looks up a key that is not there")
    return default


def new_dict(pairs: Any = ()) -> Dict:
    made = Dict([], [])
    for key, value in pairs.items() if isinstance(pairs, dict) else pairs:
        made[key] = value
    return made


def new_defaultdict(factory: Any = None) -> Dict:
    return Dict([], [], defaultdict, factory)


def new_counter(items: Any = ()) -> Dict:
    if isinstance(items, dict):
        give_up("makes a Counter of a dict")
    counts = Dict([], [], Counter)
    for item in items:
        counts[item] += 1
    return counts


def with_keys(keys: Any, *values: Any) -> Dict:
    return new_dict(zip(keys, values, strict=True))


def literal(*keys_then_values: Any) -> Dict:
    count = len(keys_then_values) // 2
    keys, values = keys_then_values[:count], keys_then_values[count:]
    return new_dict(zip(keys, values, strict=True)) if count else Dict([], [])


@dataclass(frozen=True, eq=False)
class Series(Internal):
    """A pandas Series whose index is 0, 1, 2 and so on. Indexing and `in` go by that index."""

    called: ClassVar[str] = "pandas Series"

    values: Any

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Any:
        return self.values.tolist().__iter__()

    def __contains__(self, label: Any) -> bool:
        return bool(0 <= label < len(self) and label == int(label))

    def __getitem__(self, label: Any) -> Any:
        if label not in self:
            fail("looks up a label that is not there")
        return self.values[label]

    def __eq__(self, _: Any) -> Any:
        return give_up("compares a pandas Series")

    def __bool__(self) -> Any:
        return fail("takes the truth of a pandas Series")
