import dataclasses
import pickle
import random
from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Small

from estimators import ExactHMM, Myopic
from netsim import CollisionChannel, MarkovSource, MemorylessPolicy, Policy, Scenario, SettingError
from policies import Hybrid, Random, Reactive, RoundRobin, ThresholdAloha


class WithQ(Small):
    q = 0.01

    @property
    def source(self):
        return MarkovSource(self.q, self.q)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MarkovSource(1.2, 0.1), "q01 is 1.2"),
        (lambda: MarkovSource(0.1, float("nan")), "q10 is nan"),
        (lambda: MarkovSource("0.1", 0.1), "q01 is '0.1'"),
        (lambda: MarkovSource(0, 0), "never moves"),
        (lambda: MarkovSource(0.1, 0), "never moves"),
        (lambda: Random(-0.1), "alpha is -0.1"),
        (lambda: Random(alfa=0.1), "Did you mean 'alpha'"),
        (lambda: ThresholdAloha(2.5, 0.1), "threshold is 2.5"),
        (lambda: CollisionChannel(2), "erasure is 2"),
        (lambda: Scenario(nodes=3), "no 'policy'"),
        (lambda: Small(nodes=0), "nodes is 0"),
        (lambda: Small(nodes=2.5), "nodes is 2.5"),
        (lambda: Small(nodes=True), "nodes is True"),
        (lambda: Small(nodes=10**9), "from 1 to 10,000,000"),
        (lambda: Small(slots=-1), "slots is -1"),
        (lambda: Small(slots="many"), "slots is 'many'"),
        (lambda: Small(slots=float("inf")), "slots is inf"),
        (lambda: Small(warmup=4000), "warmup.* is 4000"),
        (lambda: Small(slot=5), "Did you mean 'slots'"),
        (lambda: Small(seed=5), r"pass it to run\(\)"),
        (lambda: Small(policy=Reactive), r"give an instance, Reactive\(...\)"),
        (lambda: Small(policy=ThresholdAloha(5, 0.1), estimators=()), "node.age.*feedback"),
        (lambda: Small(policy=Policy()), "must define probability"),
        (lambda: Small(policy=[Reactive()] * 3), "3 entries for 4 nodes"),
        (lambda: Small(estimators=(Myopic,)), "is the class Myopic"),
        (lambda: Small(estimators=(Myopic(), Myopic())), "named 'myopic'"),
        (lambda: Small(metrics=["sea"]), "Did you mean 'see'"),
        (lambda: Small(metrics="see", estimators=()), "measures nothing"),
        (lambda: Small(track=[4]), "track is 4"),
        (lambda: Small(track=[1, 1]), "node 1 2 times"),
        (lambda: Small(track=[]), "0 nodes"),
        (lambda: Small(nodes=10**6, track="all"), "from 1 to 100,000"),
        (lambda: Small(feedback=True), "feedback is True"),
        (lambda: Small(initial_age=0), "initial_age is 0"),
        (lambda: Small(processes=lambda env: None), r"\(env, air\)"),
        (lambda: Small(processes=[3]), "generator function"),
        (lambda: Small(**{"source.q_01": 0.1}), "Did you mean 'q01'"),
        (lambda: Small().run(seed=-1), "seed is -1"),
        (lambda: Small().run(engine="numba"), "Unknown engine"),
        (lambda: Small().run(trace=100), "trace is 100"),
        (lambda: Small().run(trace=range(5000, 6000)), "within the run"),
        (lambda: Small(slots=10**12).run(trace=True), "GB of memory.*range of slots"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(SettingError, match=message):
        build()


def test_defaults():
    assert ThresholdAloha(2.2 * 100, 0.1).threshold == 220
    plain = {"nodes": 3, "source": Small.source, "slots": 1e3}
    settings = Scenario(policy=Reactive(), **plain).run().settings
    assert (settings["slots"], settings["warmup"], settings["track"]) == (1000, 100, [0])
    for policy in (RoundRobin(), [Reactive(), Random(), Random()]):
        assert Scenario(policy=policy, **plain).run().settings["track"] == "all"


def test_own_settings_and_parameters_can_be_overridden():
    assert WithQ(q=0.2).source == MarkovSource(0.2, 0.2)
    assert WithQ(q=0.2).replace(**{"source.q10": 0.3}).source == MarkovSource(0.2, 0.3)
    assert WithQ(source=Small.source).source == Small.source
    assert pickle.loads(pickle.dumps(WithQ(q=0.2))).q == 0.2


def test_an_override_that_nothing_reads_is_refused():
    class Frozen(Small):
        q = 0.01
        source = MarkovSource(q, q)

    class Lost(Frozen):
        q = 0.2

    class Redone(Frozen):
        q = 0.2
        source = MarkovSource(q, q)

    for build in (lambda: Frozen(q=0.2), Lost, lambda: WithQ(q=0.2, source=Small.source)):
        with pytest.raises(SettingError, match="reads 'q'"):
            build()
    assert Redone().source.q01 == 0.2


@pytest.mark.parametrize("name", ["slot", "estimator", "warm_up", "policies", "Nodes", "seed"])
def test_a_near_miss_in_a_class_body_is_refused(name):
    with pytest.raises(SettingError, match=name):
        type("Typo", (Small,), {name: 5})


def test_scenarios_and_components_are_immutable():
    for owner, name in ((Small(), "nodes"), (Random(), "alpha"), (Small.source, "q01")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 1)


def test_a_parameter_overridden_without_annotation_counts():
    class Calm(Hybrid):
        on_change = 0.5
        on_hold = 0.01

    @dataclasses.dataclass(frozen=True)
    class Decorated(Calm):
        extra: int = 1

    assert (Calm().on_hold, Calm(on_hold=0.2).on_hold, Decorated().on_change) == (0.01, 0.2, 0.5)
    with pytest.raises(SettingError, match="Did you mean 'on_hold'"):
        type("Typo", (Calm,), {"onhold": 0.1})


def test_estimators_are_named_in_snake_case():
    class MyHMMFilter2(ExactHMM):
        pass

    assert [e.name for e in (MyHMMFilter2(), Myopic(name="x"))] == ["my_hmm_filter2", "x"]


GENERATOR, CALLS = np.random.default_rng(1), count()


@pytest.mark.parametrize(
    ("probability", "message"),
    [
        (lambda self, node: float(random.random() < 1e-9), "random numbers"),
        (lambda self, node: float(np.random.rand() < 1e-9), "random numbers"),
        (lambda self, node: float(GENERATOR.random() < 1e-9), "random numbers"),
        (lambda self, node: float(np.random.default_rng().random() < 1e-9), "random numbers"),
        (lambda self, node: float(stats.bernoulli.rvs(1e-9)), "random numbers"),
        (lambda self, node: pd.Series([0.5]).repeat(2).sample().item(), "random numbers"),
        (lambda self, node: next(CALLS) % 7 / 7, "different answers"),
        (lambda self, node: 1.1, "is 1.1"),
        (lambda self, node: None, "is None"),
        (lambda self, node: "0.5", "is '0.5'"),
        (lambda self, node: node.slot % 2, r"node.slot, which needs a subclass of Policy"),
    ],
)
def test_a_faulty_policy_is_never_tabulated(probability, message):
    with pytest.raises(SettingError, match=message):
        Small(policy=type("Faulty", (MemorylessPolicy,), {"probability": probability})())


def test_a_table_follows_a_global_that_changes_after_the_scenario_is_made():
    level = [0.0]

    class Global(MemorylessPolicy):
        def probability(self, node):
            return level[0]

    scenario = Small(policy=Global())
    level[0] = 1.0
    assert scenario.run(1).mean("load") == 4


def test_what_a_class_body_computed_must_not_go_out_of_date():
    class Tuned(Small):
        nodes = 10
        policy = Random(1 / nodes)

    for build in (lambda: Tuned(nodes=100), type("Larger", (Tuned,), {"nodes": 100})):
        with pytest.raises(SettingError, match=r"Tuned.policy was computed once, from nodes = 10"):
            build()
    assert Tuned(nodes=10).nodes + Tuned(nodes=100, policy=Random()).nodes == 110


def test_a_parameter_set_loose_in_a_scenario_is_refused():
    with pytest.raises(SettingError, match="reads 'erasure'"):
        type("Lossy", (Small,), {"erasure": 0.3})()


@pytest.mark.parametrize(
    ("base", "body"),
    [
        (Random, {"alphaa": 0.1, "__annotations__": {"alphaa": float}}),
        (Random, {"probabilty": lambda self, node: 1}),
        (Myopic, {"probablistic": False}),
    ],
)
def test_a_near_miss_in_a_component_is_refused(base, body):
    with pytest.raises(SettingError, match="Did you mean"):
        type("Typo", (base,), body)


def test_parameters_may_be_lists_or_be_required_after_optional_ones():
    class Listed(Random):
        levels: list = [0.1, 0.2]  # noqa: RUF012
        scale: float

    class Other(Listed):
        levels = np.array([0.3])

    assert Listed(scale=2).levels == [0.1, 0.2]
    assert Other(scale=2).levels[0] == 0.3


def test_nodes_that_differ_only_in_derived_attributes_stay_apart():
    class Derived(MemorylessPolicy):
        given: dataclasses.InitVar[float]

        def __post_init__(self, given):
            object.__setattr__(self, "level", given)

        def probability(self, node):
            return self.level

    assert Small(nodes=2, policy=[Derived(0), Derived(1)]).run(1).mean("load") == 1


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_memory_may_extend_a_dataclass(engine):
    @dataclasses.dataclass(slots=True)
    class Base:
        level: float = 0.0
        other: int = 1

    class Extending(Policy):
        class Memory(Base):
            level: float = 1.0

        def probability(self, node):
            return node.memory.level * node.memory.other

    assert Small(policy=Extending(), estimators=()).run(1, engine).mean("load") == 4


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"__init__": lambda self: None}, "constructor"),
        ({"__annotations__": {"k": int}}, "default"),
    ],
)
def test_a_memory_without_defaults_is_refused(body, message):
    policy = type("Vague", (RoundRobin,), {"Memory": type("Memory", (), body)})
    with pytest.raises(SettingError, match=message):
        Small(policy=policy(), estimators=())
