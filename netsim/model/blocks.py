"""The blocks of slots that flow from the engines to the estimators and metrics."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from netsim.base.errors import SettingError
from netsim.model.channel import OUTCOMES, Outcome
from netsim.numerics.jit import Array

T = TypeVar("T")


class Block(NamedTuple):
    """Consecutive slots from an engine. `states` has a column for each tracked node, and begins
    with an extra row for the slot before `start`."""

    start: int
    outcome: Array
    sender: Array
    value: Array
    sent: Array
    states: Array

    @classmethod
    def idle(cls, start: int, slots: int, tracked: int) -> "Block":
        """A block in which nothing has happened yet."""
        return cls(
            start,
            outcome=np.zeros(slots, np.int8),
            sender=np.full(slots, -1, np.int32),
            value=np.full(slots, -1, np.int8),
            sent=np.zeros(slots, np.int32),
            states=np.zeros((slots + 1, tracked), np.int8),
        )


class Observation(NamedTuple):
    """What the receiver saw in a slot. `sender` and `value` are None outside a singleton."""

    slot: int
    outcome: Outcome
    sender: int | None
    value: int | None


@dataclass(frozen=True)
class Observations:
    """What the receiver saw in consecutive slots from `start`, as arrays.

    `outcome_code` holds `Outcome.code`; `sender` and `value` are −1 outside a singleton.
    An estimator sets `impossible` in the slots that its model rules out, and the user is told.
    """

    start: int
    outcome_code: Array
    sender: Array
    value: Array
    impossible: Array

    def __len__(self) -> int:
        return len(self.sender)

    def __iter__(self) -> Iterator[Observation]:
        rows = zip(*(a.tolist() for a in (self.outcome_code, self.sender, self.value)), strict=True)
        for slot, (code, sender, value) in enumerate(rows, self.start):
            packet = (sender, value) if sender >= 0 else (None, None)
            yield Observation(slot, OUTCOMES[code], *packet)


class Lockstep(Generic[T]):
    """Drives a plug-in's generator: it reads one item, then yields one answer, and so on."""

    def __init__(self, name: str, start: Callable[[Iterator[T]], Iterable[Any]]) -> None:
        self._name = name
        self._unread: list[T] = []
        answers = start(self)
        if not isinstance(answers, Iterable):
            raise SettingError(f"{name} returned {answers!r}; it must yield after each read.")
        self._answers = iter(answers)

    def __iter__(self) -> Iterator[T]:
        return self

    def __next__(self) -> T:
        if not self._unread:
            raise SettingError(f"{self._name} read ahead; it must yield once after each read.")
        return self._unread.pop()

    def send(self, item: T) -> Any:
        """The plug-in's answer to the next item."""
        self._unread.append(item)
        try:
            answer = next(self._answers)
        except StopIteration:
            raise SettingError(f"{self._name} stopped early; it must loop to the end.") from None
        if self._unread:
            raise SettingError(f"{self._name} yielded without reading; yield once after each read.")
        return answer
