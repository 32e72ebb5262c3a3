from estimators import DecodeAndHold, Myopic
from netsim import MarkovSource, Scenario
from policies import Reactive


class Quickstart(Scenario):
    """Twenty sensors that report each change of an asymmetric source."""

    nodes = 20
    source = MarkovSource(q01=0.01, q10=0.1)
    policy = Reactive()
    estimators = (Myopic(), DecodeAndHold())
