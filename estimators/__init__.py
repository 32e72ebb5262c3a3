"""The estimators that come with netsim."""

from estimators.decode_and_hold import DecodeAndHold
from estimators.exact_hmm import ExactHMM
from estimators.factored_hmm import FactoredHMM
from estimators.joint_hmm import JointHMM
from estimators.map_random import MapRandom
from estimators.myopic import Myopic

__all__ = ["DecodeAndHold", "ExactHMM", "FactoredHMM", "JointHMM", "MapRandom", "Myopic"]
