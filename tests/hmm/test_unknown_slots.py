"""Slots of which a log says only that nothing was decoded."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joint_states import OneNode, joint_beliefs
from support import Small, beliefs, enumerate_slots, log_of
from test_filters import erasures, forward, rates, tables, traced
from users_policies import BackOff

from estimators import DecodeAndHold, ExactHMM, FactoredHMM, JointHMM, MapRandom, Myopic
from netsim import (
    CollisionChannel,
    MarkovChain,
    MarkovSource,
    NetsimWarning,
    Outcome,
    Policy,
    Scenario,
)
from policies import Hybrid, StateDependent

# A lone node with no erasures is a case of the enumeration too.
pytestmark = pytest.mark.filterwarnings("ignore:One node on a channel with no erasures")

networks = st.lists(st.tuples(rates, tables), min_size=1, max_size=3)
seeds = st.integers(0, 99)


def blurred(nodes, erasure, estimator, seed):
    """The beliefs when a run's undecoded slots are all unknown, what was seen, and the oracle."""
    rates, tables = zip(*nodes, strict=True)
    _, seen = traced(rates, tables, erasure, (), seed)
    seen = ["unknown" if isinstance(each, str) else each for each in seen]
    scenario = Scenario(
        nodes=len(nodes),
        source=[MarkovSource(*q) for q in rates],
        policy=[StateDependent(*table[0], *table[1]) for table in tables],
        channel=CollisionChannel(erasure),
        estimators=estimator,
        track="all",
    )
    trace = scenario.replay(log_of(*seen))
    prior, states, matrices = enumerate_slots(rates, tables, erasure)
    matrices["unknown"] = matrices["idle"] + matrices.get("collision", 0)
    return trace.belief.to_numpy().reshape(len(seen), -1).T, seen, (prior, states, matrices)


@given(networks, erasures, seeds)
def test_the_joint_filter_equals_enumeration(nodes, erasure, seed):
    found, seen, (prior, states, matrices) = blurred(nodes, erasure, JointHMM(), seed)
    for node, own in enumerate(found):
        expected = forward(prior, states[:, node], [matrices[s] for s in seen])
        np.testing.assert_allclose(own, expected, atol=1e-9)


@given(st.integers(1, 4), rates, tables, erasures, seeds)
def test_the_exact_filter_equals_enumeration_without_identities(nodes, q, table, erasure, seed):
    found, seen, (prior, states, matrices) = blurred(
        [(q, table)] * nodes, erasure, ExactHMM(), seed
    )

    def anonymous(s):
        is_other = not isinstance(s, str) and s[0] != 0
        return sum(matrices[k, s[1]] for k in range(1, nodes)) if is_other else matrices[s]

    expected = forward(prior, states[:, 0], map(anonymous, seen))
    np.testing.assert_allclose(found[0], expected, atol=1e-9)


@given(networks, erasures, seeds)
def test_the_myopic_filter_equals_enumeration_with_others_drawn_afresh(nodes, erasure, seed):
    found, seen, (prior, states, matrices) = blurred(nodes, erasure, Myopic(), seed)
    for node in range(len(nodes)):
        own = np.eye(2)[states[:, node]]
        afresh = (own * prior[:, None] / (prior @ own)).T
        expected = forward(prior @ own, [0, 1], [afresh @ matrices[s] @ own for s in seen])
        np.testing.assert_allclose(found[node], expected, atol=1e-9)


@settings(max_examples=25)
@given(networks, erasures, seeds)
def test_the_factored_filter_equals_enumeration_with_the_nodes_kept_apart(nodes, erasure, seed):
    found, seen, (joint, states, matrices) = blurred(nodes, erasure, FactoredHMM(), seed)
    for slot, each in enumerate(seen):
        joint = joint @ matrices[each]
        ones, zeros = joint @ states / joint.sum(), joint @ (1 - states) / joint.sum()
        np.testing.assert_allclose(found[:, slot], ones, atol=1e-9)
        joint = np.where(states, ones, zeros).prod(axis=1)


class Listening(Policy):
    """What it does after an unknown slot depends on what that was."""

    def probability(self, node):
        return (0.1 if node.heard == "collision" else 0.7) if node.state else 0.2


@pytest.mark.parametrize("policy", [BackOff(), Listening()])
def test_a_policy_with_memory_or_feedback_is_followed_through_an_unknown_slot(policy):
    chain = [[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.1, 0.3, 0.6]]
    scenario = Scenario(
        nodes=3,
        source=MarkovChain(chain),
        policy=policy,
        feedback="channel",
        channel=CollisionChannel(0.2),
        estimators=FactoredHMM(),
        track="all",
    )
    before = (1, 2), "idle", (0, 1)
    nodes = [OneNode(node, 3, chain, policy, erasure=0.2) for node in range(3)]
    cases = [
        list(joint_beliefs(copy.deepcopy(nodes), log_of(*before, last), with_chance=True))[-1]
        for last in ("idle", "collision")
    ]
    found = scenario.replay(log_of(*before, "unknown")).filter(like="belief").tail(3)
    chances, by_case = zip(*cases, strict=True)
    np.testing.assert_allclose(found, np.average(by_case, axis=0, weights=chances), atol=1e-9)


def test_filters_that_go_by_packets_alone_take_unknown_slots_as_any_others():
    scenario = Small(estimators=(MapRandom(), DecodeAndHold()))
    logs = (log_of((0, 1), word, word, (1, 0), word) for word in ("unknown", "idle"))
    np.testing.assert_allclose(*(scenario.replay(log).belief for log in logs), rtol=1e-14)


def test_gaps_that_are_unknown_leave_the_doubt_that_idle_ones_hide():
    log = log_of((0, 1), (1, 0)).assign(slot=[0, 50])
    for estimator in (Myopic(), ExactHMM(), JointHMM(), FactoredHMM()):
        assert Small(estimators=estimator).replay(log, gaps="idle").see.max() == 0
        assert Small(estimators=estimator).replay(log, gaps="unknown").see.iloc[1:].min() > 0.05


@pytest.mark.parametrize("estimator", [Myopic(), JointHMM(), FactoredHMM()])
def test_an_unknown_slot_is_impossible_if_just_one_node_must_send(estimator):
    scenario = Small(nodes=2, policy=[Hybrid(0, 0), Hybrid(1, 1)], estimators=estimator)
    with pytest.warns(NetsimWarning, match="1 observations that are impossible"):
        trace = scenario.replay(log_of((1, 1), "unknown", (1, 0)))
    np.testing.assert_allclose(beliefs(trace, estimator.name), 0.2)


def test_a_loop_over_the_outcomes_has_those_of_a_run():
    assert list(Outcome) == ["idle", "singleton", "collision"]
    assert len(Outcome) == 3
    assert Outcome("unknown") is Outcome.UNKNOWN is copy.deepcopy(Outcome.UNKNOWN)
