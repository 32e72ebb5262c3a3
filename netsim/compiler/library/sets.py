"""Sets, as a sequence of their members."""

from dataclasses import dataclass
from typing import Any, ClassVar

from netsim.compiler.kinds import Internal
from netsim.compiler.primitives import give_up


@dataclass(frozen=True, eq=False)
class Set(Internal):
    """A constant set has its members in Python's order. One that can change has them in a list."""

    called: ClassVar[str] = "set"

    members: Any
    stands_for: type

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Any:
        if isinstance(self.members, list):
            give_up("loops over a set, whose order Python leaves open; put sorted() around it")
        return self.members.__iter__()

    def __contains__(self, wanted: Any) -> bool:
        return wanted in self.members

    def __eq__(self, _: Any) -> Any:
        return give_up("compares sets")

    def add(self, member: Any) -> None:
        if member not in self.members:
            self.members.append(member)

    def discard(self, member: Any) -> None:
        if member in self.members:
            self.members.remove(member)

    def remove(self, member: Any) -> None:
        self.members.remove(member)

    def update(self, members: Any) -> None:
        for member in in_any_order(members):
            self.add(member)

    def clear(self) -> None:
        self.members.clear()


def new_set(members: Any = ()) -> Set:
    made = Set([], set)
    made.update(members)
    return made


def in_any_order(items: Any) -> Any:
    """Something to loop over, where the order does not matter."""
    return items.members if isinstance(items, set | frozenset) else items  # type: ignore[union-attr]
