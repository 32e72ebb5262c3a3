"""What a receiver may know about the network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from netsim.base.errors import SettingError
from netsim.base.validate import check_instance, is_sequence
from netsim.model.chains import MarkovSource
from netsim.model.channel import Channel, erasure_of
from netsim.model.policy import Policy, Table, is_constant, memory_reads_source, tabulate
from netsim.numerics.jit import Array

T = TypeVar("T")
U = TypeVar("U")


class PerNode(Sequence[T], Generic[T]):
    """One value per node, held as the distinct `kinds` and each node's `kind` among them."""

    def __init__(self, values: Sequence[T], which: Array) -> None:
        """Node k has `values[which[k]]`."""
        distinct: dict[object, tuple[int, T]] = {}
        numbers = [distinct.setdefault(_key(v), (len(distinct), v))[0] for v in values]
        self.kinds = tuple(value for _, value in distinct.values())
        merged = len(distinct) < len(values)
        self.kind: Array = np.array(numbers, np.int32)[which] if merged else which

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, node: Any) -> Any:
        if isinstance(node, slice):
            return [self.kinds[kind] for kind in self.kind[node]]
        return self.kinds[self.kind[node]]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PerNode):
            return NotImplemented
        return self.kinds == other.kinds and np.array_equal(self.kind, other.kind)

    def map(self, function: Callable[[T], U]) -> "PerNode[U]":
        """Apply a function once to each distinct value."""
        return PerNode([function(value) for value in self.kinds], self.kind)

    def array(self, function: Callable[[T], Any], nodes: Any = slice(None)) -> Array:
        """A function of the value of each of the nodes, as an array."""
        return np.array([function(value) for value in self.kinds])[self.kind[nodes]]


def _key(value: object) -> object:
    """Equal for like values. A component may hold more than the parameters that `==` compares."""
    key = value, *getattr(value, "__dict__", {}).items()
    try:
        return hash(key), key
    except TypeError:
        return id(value)


def per_node(name: str, given: Any, kind: type[T], nodes: int) -> PerNode[T]:
    """Read a setting that is one value for all nodes, or a sequence with one for each."""
    if not is_sequence(given):
        return PerNode([check_instance(name, given, kind)], np.zeros(nodes, np.int32))
    require_one_per_node(name, given, nodes)
    values = [check_instance(f"{name}[{at}]", value, kind) for at, value in enumerate(given)]
    return PerNode(values, np.arange(nodes, dtype=np.int32))


def require_one_per_node(name: str, given: Sequence[Any], nodes: int) -> None:
    """Refuse a sequence of the wrong length."""
    if len(given) != nodes:
        raise SettingError(
            f"{name} has {len(given)} entries for {nodes} nodes; give one for all, or one per node."
        )


def of_policies(policies: PerNode[Policy]) -> dict[str, Any]:
    """The fields of a `Network` that follow from its policies."""
    return {
        "tables": policies.map(lambda policy: tabulate(policy, len(policies))),
        "_memory_reads_source": memory_reads_source(policies.kinds),
    }


@dataclass(frozen=True)
class Network:
    """The number of `nodes`, their `sources` and policies' `tables`, and the `channel`.

    `tables[k]` is None if node k's policy has memory. `disturbed` says that the user's processes
    may interfere with the channel. `faithful` says that the observations are simulated from this
    very model, which is not so in a replay or under an estimator's own assumptions.
    """

    nodes: int
    sources: PerNode[MarkovSource]
    tables: PerNode[Table | None]
    channel: Channel
    disturbed: bool = False
    faithful: bool = True
    _memory_reads_source: bool = True

    @property
    def erasure(self) -> float | None:
        """The probability of an erasure; None unless this is an undisturbed collision channel."""
        return None if self.disturbed else erasure_of(self.channel)

    @cached_property
    def models(self) -> PerNode[tuple[MarkovSource, Table | None]]:
        """Each node's source and table."""
        sources, tables = self.sources, self.tables
        if len(tables.kinds) == 1:
            return sources.map(lambda source: (source, tables.kinds[0]))
        pairs = sources.kind.astype(np.int64) * len(tables.kinds) + tables.kind
        _, examples, which = np.unique(pairs, return_index=True, return_inverse=True)
        return PerNode([(sources[k], tables[k]) for k in examples], which.astype(np.int32))

    def sending_tells_of_source(self, nodes: Array) -> bool:
        """Whether the policy of any of these nodes reads its source."""
        tables = (self.tables.kinds[kind] for kind in np.unique(self.tables.kind[nodes]))
        return any(not is_constant(t) if t else self._memory_reads_source for t in tables)

    def assuming(self, source: Any, policy: Any, channel: Channel | None) -> "Network":
        """The network as imagined by a receiver that assumes whichever of these is not None."""
        changes: dict[str, Any] = {}
        if source is not None:
            changes["sources"] = per_node("assume_source", source, MarkovSource, self.nodes)
        if policy is not None:
            changes |= of_policies(per_node("assume_policy", policy, Policy, self.nodes))
        if channel is not None:
            changes["channel"] = check_instance("assume_channel", channel, Channel)
            changes["disturbed"] = False
        if all(getattr(self, name) == value for name, value in changes.items()):
            return self
        return replace(self, faithful=False, **changes)
