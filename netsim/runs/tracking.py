"""The receiver's side of a run: the ages and the estimators' beliefs, block by block."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from netsim.base.errors import NetsimWarning, SettingError
from netsim.base.validate import check_probability
from netsim.metrics.metric import AOI_ABOVE_AGE, Slots, read_only
from netsim.model.blocks import Block, Lockstep, Observations
from netsim.model.estimator import Estimator, network_for, tracks_in_blocks
from netsim.model.network import Network
from netsim.numerics.jit import Array, inlined, kernel
from netsim.settings import Settings

NO_ESTIMATOR = ""

_FRESH = 1 + AOI_ABOVE_AGE
_STRIDE = 64
_AGE_STRIDE = 61  # A rough mean will do. A prime keeps out of step with turns and frames.
_CELLS_PER_BLOCK = 2**16
_CELLS_PER_WIDE_BLOCK = 2**17


def block_length(settings: Settings) -> int:
    """Long enough to hide Python's overhead, and short enough to stay in the processor's cache."""
    return max(min(_CELLS_PER_BLOCK, _CELLS_PER_WIDE_BLOCK // len(settings.track)), 8)


class Receiver:
    """Shows each block to the estimators, and counts the tracked nodes' `deliveries`."""

    def __init__(self, settings: Settings, network: Network) -> None:
        self.deliveries = np.zeros(len(settings.track), np.int64)
        self._age_sums, self._ages_summed = np.zeros(len(settings.track)), 0
        self._column = np.full(settings.nodes, -1, np.int32)
        self._column[settings.track] = np.arange(len(settings.track))
        self._track = read_only(settings.track)
        self._aoi = settings.initial_age[settings.track] + AOI_ABOVE_AGE
        self._trackers = {
            estimator.name: Lockstep(estimator.name, partial(self._start, estimator, network))
            for estimator in settings.estimators
        }
        self._impossible: Counter[str] = Counter()
        self._first_impossible: dict[str, int] = {}

    def see(self, block: Block) -> dict[str, Slots]:
        """The block as metrics read it: by each estimator's name, and under `NO_ESTIMATOR`."""
        block = Block(block.start, *map(read_only, block[1:]))
        aoi = np.empty(block.states.shape)
        aoi[0] = self._aoi
        _count_ages(block.sender, self._track, self._column, aoi, self.deliveries)
        self._aoi = aoi[-1].copy()
        self._age_sums += aoi[1::_AGE_STRIDE].sum(axis=0)
        self._ages_summed += len(aoi[1::_AGE_STRIDE])
        aoi = read_only(aoi)
        views = {name: Slots(block, aoi, self._beliefs(name, block)) for name in self._trackers}
        return {NO_ESTIMATOR: Slots(block, aoi), **views}

    def mean_age(self) -> Array:
        """About that of each tracked node so far."""
        return self._age_sums / self._ages_summed - AOI_ABOVE_AGE

    def warnings(self) -> Iterator[NetsimWarning]:
        """A warning for each estimator that saw what its model rules out."""
        for name, count in self._impossible.items():
            yield NetsimWarning(
                f"{name} saw {count:,} observations that are impossible under its model, the "
                f"first in slot {self._first_impossible[name]:,}; it started afresh at each."
            )

    def _start(self, estimator: Estimator, network: Network, blocks: Any) -> Iterator[Array]:
        in_slots = partial(Estimator.track_blocks, estimator)
        track = estimator.track_blocks if tracks_in_blocks(estimator) else in_slots
        return track(blocks, network_for(estimator, network), self._track)

    def _beliefs(self, name: str, block: Block) -> Array:
        impossible = np.zeros(len(block.outcome), bool)
        seen = Observations(block.start, block.outcome, block.sender, block.value, impossible)
        beliefs = np.ascontiguousarray(self._trackers[name].send(seen), float)
        if beliefs.shape != (shape := (len(seen), len(self._track))):
            raise SettingError(
                f"{name} yielded an array of shape {beliefs.shape}; it must be {shape}, "
                "a row for each slot and a column for each node."
            )
        if not _are_probabilities(beliefs.ravel()):
            at, column = np.unravel_index(np.argmax(abs(beliefs - 0.5)), shape)  # Or a NaN.
            where = f"The belief of {name} about node {self._track[column]}"
            check_probability(f"{where} in slot {block.start + at}", beliefs[at, column].item())
            beliefs = beliefs.clip(0, 1)  # It was only rounding.
        if count := np.count_nonzero(impossible):
            self._impossible[name] += int(count)
            self._first_impossible.setdefault(name, block.start + int(impossible.argmax()))
        return read_only(beliefs)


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
def _are_probabilities(values: Array) -> bool:
    wrong = 0
    for at in range(len(values)):
        wrong += not ((values[at] >= 0) & (values[at] <= 1))
    return wrong == 0
