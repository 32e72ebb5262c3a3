"""What the channel carries."""

from netsim.metrics.metric import PACKETS_PER_SLOT, Metric
from netsim.metrics.slots import Slots
from netsim.numerics.jit import Array


class Throughput(Metric):
    """Packets decoded."""

    scope = "network"
    unit = PACKETS_PER_SLOT

    def measure(self, slots: Slots) -> Array:
        return slots.singleton if slots._block.listed is None else slots.decoded


class Load(Metric):
    """Packets sent."""

    scope = "network"
    unit = PACKETS_PER_SLOT

    def measure(self, slots: Slots) -> Array:
        return slots.sent
