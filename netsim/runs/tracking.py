"""Follows the tracked nodes through a run: their ages and the estimators' beliefs, block by
block."""

from collections.abc import Iterator

import numpy as np

from netsim.base.errors import NetsimWarning
from netsim.metrics.slots import AOI_ABOVE_AGE, Slots, Tracked
from netsim.model.blocks import Block, Deliveries
from netsim.numerics.arrays import read_only
from netsim.numerics.jit import Array, inlined, kernel
from netsim.runs.estimation import Estimation
from netsim.settings import Settings

NO_ESTIMATOR = ""

_FRESH = 1 + AOI_ABOVE_AGE
_STRIDE = 64
_AGE_STRIDE = 61  # A rough mean will do. A prime keeps out of step with turns and frames.
_CELLS_PER_BLOCK = 2**16
_CELLS_PER_WIDE_BLOCK = 2**17


def block_length(settings: Settings) -> int:
    """Long enough to hide Python's overhead, and short enough to stay in the processor's cache."""
    return max(min(_CELLS_PER_BLOCK, _CELLS_PER_WIDE_BLOCK // cells_per_slot(settings)), 8)


def cells_per_slot(settings: Settings) -> int:
    """One for each tracked node, or more where a belief has many states."""
    return len(settings.track) * max((settings.network.states or 0) // 8, 1)


class Tracking:
    """Shows each block to the estimators, and counts the tracked nodes' `deliveries`."""

    def __init__(self, settings: Settings) -> None:
        self.deliveries = np.zeros(len(settings.track), np.int64)
        self._age_sums, self._ages_summed = np.zeros(len(settings.track)), 0
        self._column = settings.column
        self._tracked = Tracked(self._column, settings.network.has_source, settings.recorded_fields)
        self._track = read_only(settings.track)
        self._aoi = settings.network.initial_age[settings.track] + AOI_ABOVE_AGE
        self._estimations = {
            e.name: Estimation(e, settings, self._track) for e in settings.estimators
        }

    def see(self, block: Block) -> dict[str, Slots]:
        """The block as metrics read it: by each estimator's name, and under `NO_ESTIMATOR`."""
        block = block.read_only()
        aoi = np.empty(block.states.shape)
        aoi[0] = self._aoi
        if block.listed is None:
            _count_ages(block.sender, self._track, self._column, aoi, self.deliveries)
        else:
            _count_listed_ages(block.listed, block.start, self._column, aoi, self.deliveries)
        self._aoi = aoi[-1].copy()
        self._age_sums += aoi[1::_AGE_STRIDE].sum(axis=0)
        self._ages_summed += len(aoi[1::_AGE_STRIDE])
        aoi = read_only(aoi)
        views = {
            name: Slots(block, aoi, each.beliefs(block), self._tracked, each.only_guesses)
            for name, each in self._estimations.items()
        }
        return {NO_ESTIMATOR: Slots(block, aoi, None, self._tracked), **views}

    def mean_age(self) -> Array:
        """Each tracked node's mean age so far, from a sample of the slots."""
        return self._age_sums / self._ages_summed - AOI_ABOVE_AGE

    def warnings(self) -> Iterator[NetsimWarning]:
        """A warning for each estimator that saw what its model rules out."""
        for estimation in self._estimations.values():
            yield from estimation.warnings()


@kernel
def _count_ages(sender: Array, track: Array, column: Array, aoi: Array, deliveries: Array) -> None:
    """Fill in the rows of `aoi` after the first."""
    if len(track) == 1:
        for first in range(0, len(sender), _STRIDE):
            part = slice(first, first + _STRIDE)
            deliveries[0] += _count_lone_age(sender[part], track[0], aoi[first:])
        return
    for at in range(len(sender)):
        before, now = aoi[at], aoi[at + 1]
        for node in range(len(track)):
            now[node] = before[node] + 1
        if sender[at] >= 0 and column[sender[at]] >= 0:
            now[column[sender[at]]] = _FRESH
            deliveries[column[sender[at]]] += 1


@inlined
def _count_lone_age(sender: Array, node: int, aoi: Array) -> int:
    """Most stretches bring no delivery, and their ages are a ramp, which vectorises."""
    height, deliveries = aoi[0, 0], 0
    for at in range(len(sender)):
        aoi[at + 1, 0] = height + (at + 1)
        deliveries += sender[at] == node
    for at in range(len(sender) if deliveries else 0):
        height = _FRESH if sender[at] == node else height + 1
        aoi[at + 1, 0] = height
    return deliveries


@kernel
def _count_listed_ages(
    listed: Deliveries, start: int, column: Array, aoi: Array, deliveries: Array
) -> None:
    """The same where a slot may bring several packets, and old ones."""
    place = 0
    for at in range(len(aoi) - 1):
        before, now = aoi[at], aoi[at + 1]
        for node in range(len(now)):
            now[node] = before[node] + 1
        while place < len(listed.slot) and listed.slot[place] == start + at:
            node, height = column[listed.sender[place]], start + at - listed.stamp[place] + _FRESH
            if node >= 0 and height < now[node]:
                now[node] = height
                deliveries[node] += 1
            place += 1
