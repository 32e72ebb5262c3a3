"""What is measured: the base class, what it is shown, and the built-in metrics."""

from netsim.metrics.ages import AgeViolation, AoI, PeakAoI
from netsim.metrics.beliefs import SEE, LogLoss
from netsim.metrics.errors import AoII, Error, MissedVisits, SquaredError
from netsim.metrics.metric import Events, Metric
from netsim.metrics.slots import Slots
from netsim.metrics.traffic import Load, Throughput

__all__ = [
    "SEE",
    "AgeViolation",
    "AoI",
    "AoII",
    "Error",
    "Events",
    "Load",
    "LogLoss",
    "Metric",
    "MissedVisits",
    "PeakAoI",
    "Slots",
    "SquaredError",
    "Throughput",
]
