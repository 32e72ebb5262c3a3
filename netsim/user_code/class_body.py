"""Watches a class body run, to learn which of its attributes were computed from which."""

from abc import ABCMeta
from typing import Any


class _ClassBody(dict[str, Any]):
    """Notes what each attribute was computed from, as `q` in `source = MarkovSource(q, q)`."""

    def __init__(self) -> None:
        super().__init__(_derived=[])
        self._read: list[str] = []

    def __getitem__(self, name: str) -> Any:
        value = super().__getitem__(name)
        self._read.append(name)
        return value

    def __setitem__(self, name: str, value: Any) -> None:
        pairs = [(name, used) for used in self._read if used != name and used[0] != "_"]
        super().__getitem__("_derived").extend(pairs)
        self._read = []
        super().__setitem__(name, value)


class WatchedBody(ABCMeta):
    """The metaclass of scenarios."""

    @classmethod
    def __prepare__(cls, name: str, bases: tuple[type, ...], /, **keywords: Any) -> _ClassBody:
        return _ClassBody()


def derivations(cls: type) -> list[tuple[str, str]]:
    """Each attribute of this class's own body, with a name that it was computed from."""
    return list(vars(cls).get("_derived", ()))


def read_in_body(cls: type) -> set[str]:
    """The names that this class's own body read."""
    return {used for _, used in derivations(cls)}
