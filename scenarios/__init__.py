"""The scenarios that come with netsim. `scenarios.paper` also has the grids of the paper."""

from scenarios.paper import (
    Asymmetric,
    AsymmetricTimeline,
    LargeNetwork,
    SmallNetwork,
    Symmetric,
    SymmetricTimeline,
)
from scenarios.quickstart import Quickstart
from scenarios.threshold import ThresholdOptimum

__all__ = [
    "Asymmetric",
    "AsymmetricTimeline",
    "LargeNetwork",
    "Quickstart",
    "SmallNetwork",
    "Symmetric",
    "SymmetricTimeline",
    "ThresholdOptimum",
]
