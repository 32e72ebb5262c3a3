from typing import Any

from estimators import DecodeAndHold, Myopic
from netsim import MarkovSource, Scenario
from policies import Reactive


class Quickstart(Scenario):
    """Twenty sensors that report each change of an asymmetric source."""

    # Typed as Any, so that mypy lets a subclass put other classes in their place.
    nodes = 20
    source: Any = MarkovSource(q01=0.01, q10=0.1)
    policy: Any = Reactive()
    estimators: Any = (Myopic(), DecodeAndHold())
