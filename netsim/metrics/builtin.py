"""The metrics that come with netsim."""

from collections.abc import Iterable, Iterator

import numpy as np

from netsim.base.limits import MAX_STATES
from netsim.base.validate import check_count
from netsim.metrics.metric import Events, Metric
from netsim.metrics.slots import Slots
from netsim.numerics.entropy import surprise
from netsim.numerics.jit import Array, kernel


class SEE(Metric):
    """State estimation entropy: the entropy of the belief."""

    needs_probability = True
    unit = "bits"

    def measure(self, slots: Slots) -> Array:
        return slots.see


class Error(Metric):
    """Whether the estimate is wrong."""

    def measure(self, slots: Slots) -> Array:
        return slots.error


class SquaredError(Metric):
    """The square of the estimate's distance from the state."""

    def measure(self, slots: Slots) -> Array:
        return np.square(slots.estimate - slots.state)


class LogLoss(Metric):
    """−log2 of the belief in the true state. It exceeds SEE when a filter is overconfident."""

    needs_probability = True
    unit = "bits"

    def measure(self, slots: Slots) -> Array:
        return surprise(slots.belief, slots._stored_states()[1:])


class AoII(Metric):
    """Age of incorrect information: consecutive slots in error, 1 in the first."""

    name = "aoii"
    unit = "slots"

    def measure_blocks(self, blocks: Iterable[Slots]) -> Iterator[Array]:
        last: Array | int = 0
        for slots in blocks:
            lengths = np.empty((len(slots.error) + 1, slots.error.shape[1]), np.int64)
            lengths[0] = last
            _count_runs(slots.error, lengths)
            last = lengths[-1].copy()
            yield lengths[1:]


class AoI(Metric):
    """Age of information: the height of the sawtooth."""

    name = "aoi"
    scope = "node"
    unit = "slots"

    def measure(self, slots: Slots) -> Array:
        return slots.aoi


class Throughput(Metric):
    """Packets decoded."""

    scope = "network"
    unit = "packets/slot"

    def measure(self, slots: Slots) -> Array:
        return slots.singleton if slots._block.listed is None else slots.decoded


class Load(Metric):
    """Packets sent."""

    scope = "network"
    unit = "packets/slot"

    def measure(self, slots: Slots) -> Array:
        return slots.sent


class PeakAoI(Metric):
    """The top of the sawtooth, just before a delivery resets it, averaged over those that do.

    The deliveries of all tracked nodes are pooled, so a node that delivers more weighs more.
    """

    name = "peak_aoi"
    scope = "node"
    unit = "slots"

    def measure(self, slots: Slots) -> Events:
        return Events(slots.previous_age + 1, where=slots.age <= slots.previous_age)


class AgeViolation(Metric):
    """Whether `age` exceeds the threshold."""

    threshold: int
    scope = "node"

    def __post_init__(self) -> None:
        self.require_count("threshold")

    def measure(self, slots: Slots) -> Array:
        return slots.age > self.threshold


class MissedVisits(Metric):
    """The share of visits to `state` that end without the estimate ever having shown them."""

    state: int = 1

    def __post_init__(self) -> None:
        check_count("state", self.state, most=MAX_STATES - 1)

    def measure_blocks(self, blocks: Iterable[Slots]) -> Iterator[Events]:
        noticed = None
        for slots in blocks:
            if noticed is None:
                noticed = np.zeros(slots.error.shape[1], bool)
            inside = slots.state == self.state
            missed = np.empty(inside.shape, bool)
            _mark_unnoticed(inside, slots.error, noticed, missed)
            yield Events(missed, where=(slots.previous == self.state) & ~inside)


DEFAULT_METRICS = ("see", "error", "log_loss", "aoii", "aoi", "throughput", "load")
_NAMEABLE = (SEE, Error, SquaredError, LogLoss, AoII, AoI, Throughput, Load, PeakAoI, MissedVisits)
BY_NAME: dict[str, Metric] = {kind.name: kind() for kind in _NAMEABLE}


@kernel
def _count_runs(error: Array, lengths: Array) -> None:
    slots, nodes = error.shape
    if nodes == 1:  # A lone count stays in a register.
        last_right = -1 - lengths[0, 0]
        for slot in range(slots):
            last_right = last_right if error[slot, 0] else slot
            lengths[slot + 1, 0] = slot - last_right
        return
    for slot in range(slots):
        for node in range(nodes):
            lengths[slot + 1, node] = (lengths[slot, node] + 1) * error[slot, node]


@kernel
def _mark_unnoticed(inside: Array, error: Array, noticed: Array, missed: Array) -> None:
    for slot in range(inside.shape[0]):
        for node in range(inside.shape[1]):
            missed[slot, node] = not noticed[node]
            noticed[node] = inside[slot, node] and (noticed[node] or not error[slot, node])
