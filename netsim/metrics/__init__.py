"""What is measured: the base class, what it is shown, and the built-in metrics."""

from netsim.metrics.builtin import (
    SEE,
    AgeViolation,
    AoI,
    AoII,
    Error,
    Load,
    LogLoss,
    MissedVisits,
    PeakAoI,
    SquaredError,
    Throughput,
)
from netsim.metrics.metric import Events, Metric
from netsim.metrics.slots import Slots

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
