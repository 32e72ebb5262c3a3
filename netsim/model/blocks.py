"""The blocks of slots that flow from the engines to the estimators and metrics."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from netsim.model.channel import LOGGED_OUTCOMES, Outcome
from netsim.model.network import Network
from netsim.numerics.arrays import read_only
from netsim.numerics.jit import Array

_NONE = np.int8(0)  # The state where there is no source.


class Deliveries(NamedTuple):
    """Decoded packets, in the order of their delivery, as arrays of shape (packets,).

    Each has the `slot` of its delivery, its `sender`, its `value`, and the `stamp` that says when
    that was sampled. It `is_news` unless the receiver already had a newer one from its sender.
    """

    slot: Array
    sender: Array
    value: Array
    stamp: Array
    is_news: Array

    @classmethod
    def of_fresh(cls, start: int, sender: Array, value: Array) -> "Deliveries":
        """Those of slots that each brought at most one packet, with a sample of its own slot."""
        (at,) = np.nonzero(sender >= 0)
        return cls(start + at, sender[at], value[at], start + at, np.ones(len(at), bool))

    @property
    def is_lone(self) -> Array:
        """Whether each is the only one of its slot: (packets,)."""
        is_lone, differs = np.ones(len(self.slot), bool), self.slot[1:] != self.slot[:-1]
        is_lone[1:] = differs
        is_lone[:-1] &= differs
        return is_lone

    @property
    def is_plain(self) -> Array:
        """Whether each is alone in its slot and fresh, as in the paper's model: (packets,)."""
        return self.is_lone & (self.stamp == self.slot)


class Block(NamedTuple):
    """Consecutive slots from an engine.

    `sender` and `value` are −1 unless the slot has just one delivery. The deliveries are `listed`
    only if those two do not say it all. `states` has a column for each tracked node, and begins
    with an extra row for the slot before `start`. `sends` and `memory` are there if a metric asks.
    """

    start: int
    outcome: Array
    sender: Array
    value: Array
    sent: Array
    states: Array
    listed: Deliveries | None = None
    sends: Array | None = None
    memory: Mapping[str, Array] = MappingProxyType({})

    @classmethod
    def idle(cls, start: int, slots: int, tracked: int, network: Network) -> "Block":
        """A block in which nothing has happened yet. Its sources' `states` must be filled in."""
        dtype, cells = state_type(network.states), (slots + 1, tracked)
        return cls(
            start,
            outcome=np.zeros(slots, np.int8),
            sender=np.full(slots, -1, np.int32),
            value=np.full(slots, -1, dtype),
            sent=np.zeros(slots, np.int32),
            states=np.empty(cells, dtype) if network.has_source else np.broadcast_to(_NONE, cells),
        )

    @property
    def deliveries(self) -> Deliveries:
        """All that was decoded."""
        return self.listed or Deliveries.of_fresh(self.start, self.sender, self.value)

    def delivering(self, columns: Iterable[Array]) -> "Block":
        """An idle block with these deliveries, given as the columns of `Deliveries`."""
        types: Any = np.int64, np.int32, self.value.dtype, np.int64, bool
        listed = Deliveries(*(np.array(c, t) for c, t in zip(columns, types, strict=True)))
        is_plain = listed.is_plain.all()
        lone = slice(None) if is_plain else listed.is_lone
        at = listed.slot[lone] - self.start
        self.sender[at], self.value[at] = listed.sender[lone], listed.value[lone]
        return self if is_plain else self._replace(listed=listed)

    def read_only(self) -> "Block":
        """The block as plug-ins may see it."""
        return self._replace(
            outcome=read_only(self.outcome),
            sender=read_only(self.sender),
            value=read_only(self.value),
            sent=read_only(self.sent),
            states=read_only(self.states),
            listed=self.listed and Deliveries(*map(read_only, self.listed)),
            sends=None if self.sends is None else read_only(self.sends),
            memory={name: read_only(values) for name, values in self.memory.items()},
        )


def state_type(states: int | None) -> type:
    """How arrays hold the states of chains with so many, or those of any other source."""
    return np.float64 if states is None else np.int8 if states == 2 else np.int16


class Observation(NamedTuple):
    """What the receiver saw in a slot. `sender` and `value` are None outside a singleton."""

    slot: int
    outcome: Outcome
    sender: int | None
    value: Any


@dataclass(frozen=True)
class Observations:
    """What the receiver saw in consecutive slots from `start`, as arrays of shape (slots,).

    - `outcome_code`: each slot's `Outcome.code`, as int8.
    - `sender`, `value`: those of the decoded packet, and −1 outside a singleton.
    - `impossible`: all false. An estimator sets it in the slots that its model rules out, and the
      user is told.
    """

    start: int
    outcome_code: Array
    sender: Array
    value: Array
    impossible: Array
    _listed: Deliveries | None = None

    @property
    def deliveries(self) -> Deliveries:
        """Every decoded packet, also where a slot has several or a sample is old."""
        return self._listed or Deliveries.of_fresh(self.start, self.sender, self.value)

    @property
    def is_plain(self) -> bool:
        """Whether each slot brought at most one packet, with a sample of that very slot."""
        return self._listed is None

    def __len__(self) -> int:
        return len(self.sender)

    def __iter__(self) -> Iterator[Observation]:
        rows = zip(*(a.tolist() for a in (self.outcome_code, self.sender, self.value)), strict=True)
        for slot, (code, sender, value) in enumerate(rows, self.start):
            packet = (sender, value) if sender >= 0 else (None, None)
            yield Observation(slot, LOGGED_OUTCOMES[code], *packet)
