"""The base of metrics, and the block of slots that a metric reads."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from netsim.base.errors import SettingError
from netsim.model.blocks import Block
from netsim.model.channel import COLLISION, IDLE, SINGLETON
from netsim.model.component import Named, definer
from netsim.numerics.entropy import entropy
from netsim.numerics.jit import Array, kernel
from netsim.user_code.references import names_used_by

SCOPES = ("estimator", "node", "network")
AOI_ABOVE_AGE = 0.5
# What a metric has read of the tracked nodes tells which time scales it depends on.
SOURCES, AGES = "sources", "ages"


def read_only(array: Array) -> Array:
    """A view that one plug-in cannot change under another."""
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Slots:
    """Consecutive slots, as arrays with a row per slot and a column per tracked node.

    `slot`, `sent`, `idle`, `singleton` and `collision` describe the whole network, and have one
    dimension. Integers have 64 bits, so that a metric's arithmetic does not wrap.
    """

    _block: Block
    _aoi: Array
    _belief: Array | None = None
    _reads: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self._block.outcome)

    @property
    def slot(self) -> Array:
        """The slots' numbers."""
        return self._block.start + np.arange(len(self))

    @property
    def sent(self) -> Array:
        """The number of packets sent, erased ones included."""
        return self._block.sent.astype(np.int64)

    @property
    def idle(self) -> Array:
        """Whether the receiver heard nothing."""
        return self._block.outcome == IDLE

    @property
    def singleton(self) -> Array:
        """Whether it decoded a packet."""
        return self._block.outcome == SINGLETON

    @property
    def collision(self) -> Array:
        """Whether it heard a collision."""
        return self._block.outcome == COLLISION

    @property
    def state(self) -> Array:
        """The sources' true states."""
        self._reads.add(SOURCES)
        return self._block.states[1:].astype(np.int64)

    @property
    def previous(self) -> Array:
        """The sources' states a slot earlier."""
        self._reads.add(SOURCES)
        return self._block.states[:-1].astype(np.int64)

    @property
    def age(self) -> Array:
        """Slots since a delivery, 1 in the slot of one."""
        return self.aoi.astype(np.int64)

    @property
    def previous_age(self) -> Array:
        """`age` a slot earlier."""
        self._reads.add(AGES)
        return self._aoi[:-1].astype(np.int64)

    @property
    def delivered(self) -> Array:
        """Whether the node's packet was decoded."""
        return self.age == 1

    @property
    def belief(self) -> Array:
        """The estimator's P(state = 1)."""
        if self._belief is None:
            raise SettingError('A metric that reads an estimator needs scope = "estimator".')
        return self._belief

    @property
    def estimate(self) -> Array:
        """1 where the belief is at least 1/2."""
        return self.state ^ self.error

    @cached_property
    def error(self) -> Array:
        """Whether the estimate differs from the state."""
        error = np.empty(self.belief.shape, bool)
        _mark_errors(self.belief.ravel(), self._block.states[1:].ravel(), error.ravel())
        return read_only(error)

    @cached_property
    def see(self) -> Array:
        """The entropy of the belief, in bits."""
        return read_only(entropy(self.belief))

    @property
    def aoi(self) -> Array:
        """The mean of the age's sawtooth over the slot."""
        self._reads.add(AGES)
        return self._aoi[1:]


class Events(NamedTuple):
    """Values to be averaged over the places where `where` is true, and not over all slots."""

    value: Array
    where: Array


class Metric(Named):
    """Gives a value for each slot; netsim averages them and adds the interval.

    `scope` says whether it is measured for each "estimator" and node, for each "node", or once for
    the "network". With `needs_probability` it skips estimators of hard guesses.
    """

    scope: ClassVar[str] = "estimator"
    needs_probability: ClassVar[bool] = False
    unit: ClassVar[str] = ""

    def measure(self, slots: Slots) -> Array | Events:
        """The values in a block: an array shaped like `slots.state`, or like `slots.sent` for
        the network."""
        raise NotImplementedError(f"{type(self).__name__} must define measure(self, slots).")

    def measure_blocks(self, blocks: Iterable[Slots]) -> Iterator[Array | Events]:
        """Yield the values of each block. Override this to carry something from block to block."""
        for slots in blocks:
            yield self.measure(slots)


def meter_of(metric: Metric) -> Callable[[Iterable[Slots]], Iterator[Array | Events]]:
    """`measure_blocks`, unless that is a base's and would bypass the subclass's `measure`."""
    latest = definer(type(metric), "measure", "measure_blocks")
    calls_measure = "measure" in names_used_by(definer(type(metric), "measure_blocks"))
    is_bypassed = "measure_blocks" not in vars(latest) and not calls_measure
    return partial(Metric.measure_blocks, metric) if is_bypassed else metric.measure_blocks


@kernel
def _mark_errors(belief: Array, state: Array, error: Array) -> None:
    for at in range(len(belief)):
        error[at] = (belief[at] >= 0.5) != (state[at] != 0)
