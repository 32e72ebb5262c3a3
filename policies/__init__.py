"""The access policies that come with netsim."""

from policies.hybrid import Hybrid
from policies.random_access import Random
from policies.reactive import Reactive
from policies.round_robin import RoundRobin
from policies.state_dependent import StateDependent
from policies.threshold_aloha import ThresholdAloha
from policies.until_acked import UntilAcked

__all__ = [
    "Hybrid",
    "Random",
    "Reactive",
    "RoundRobin",
    "StateDependent",
    "ThresholdAloha",
    "UntilAcked",
]
