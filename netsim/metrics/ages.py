"""How old the receiver's samples are."""

from netsim.metrics.metric import SLOTS, Events, Metric
from netsim.metrics.slots import Slots
from netsim.numerics.jit import Array


class AoI(Metric):
    """Age of information: the height of the sawtooth."""

    name = "aoi"
    scope = "node"
    unit = SLOTS

    def measure(self, slots: Slots) -> Array:
        return slots.aoi


class PeakAoI(Metric):
    """The top of the sawtooth, just before a delivery resets it, averaged over those that do.

    The deliveries of all tracked nodes are pooled, so a node that delivers more weighs more.
    """

    name = "peak_aoi"
    scope = "node"
    unit = SLOTS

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
