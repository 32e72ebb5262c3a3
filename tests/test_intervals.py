import re

import numpy as np
import pytest
from support import Small, row

import netsim
from netsim import MarkovSource, NetsimWarning, SettingError, ShortRunWarning
from policies import Random, Reactive, StateDependent

SEEDS = range(600)


def coverage(summaries, scenario):
    """The share of intervals that hold each exact value."""
    theory = netsim.predict(scenario)
    low, high = np.array([s[["ci_low", "ci_high"]] for s in summaries])[:, theory.exact].T
    assert np.isfinite(low).all()
    exact = theory.value[theory.exact].to_numpy()[:, None]
    return ((low <= exact) & (exact <= high)).mean(axis=1)


@pytest.mark.parametrize(
    "scenario",
    [
        Small(nodes=10, source=MarkovSource(0.01, 0.1), policy=Random(), slots=50_000),
        Small(nodes=20, source=MarkovSource(0.01, 0.01), policy=Reactive(), slots=150_000),
        Small(nodes=8, source=MarkovSource(0.01, 0.1), track="all", slots=20_000),
    ],
)
def test_intervals_cover(scenario):
    shares = coverage([scenario.run(seed).summary for seed in SEEDS], scenario)
    assert ((shares >= 0.92) & (shares <= 0.98)).all(), shares


def test_pooled_intervals_cover():
    scenario = Small(policy=Random(), slots=3000)
    tables = [netsim.sweep(scenario, {}, 3, seed, workers=1) for seed in SEEDS]
    shares = coverage(tables, scenario)
    assert ((shares >= 0.92) & (shares <= 0.98)).all(), shares


def test_intervals_cover_when_the_run_stops_at_a_precision():
    scenario = Small(policy=Random(), metrics=("see", "error", "aoi"), slots=5000)
    results = [scenario.run(seed, precision=0.05) for seed in SEEDS]
    assert len({result.slots for result in results}) > 1
    shares = coverage([result.summary for result in results], scenario)
    assert ((shares >= 0.92) & (shares <= 0.98)).all(), shares


def test_a_run_to_a_precision_is_the_plain_run_of_that_length():
    result = Small().run(1, trace=range(0, 10**8, 999), precision={"see": 0.01}, max_slots=10**8)
    see = row(result, "see", "myopic")
    assert max(see.ci_high - see["mean"], see["mean"] - see.ci_low) <= 0.01 * see["mean"]
    plain = Small(slots=result.slots, warmup=400).run(1, trace=range(0, 10**8, 999))
    assert result.trace.equals(plain.trace)
    np.testing.assert_allclose(result.summary["mean"], plain.summary["mean"], rtol=1e-10)


def test_the_cap_is_reported():
    with pytest.warns(NetsimWarning, match="cap of 9,000 slots came before.*see"):
        assert Small().run(1, precision=0.001, max_slots=9000).slots == 9000


@pytest.mark.parametrize(
    "options", [{"precision": 0}, {"precision": {"sea": 0.1}}, {"max_slots": 10**6}]
)
def test_a_bad_precision_is_refused(options):
    with pytest.raises(SettingError):
        Small().run(**options)


@pytest.mark.parametrize("track", [0, "all"])
@pytest.mark.filterwarnings("error::netsim.ShortRunWarning")
def test_a_short_run_shows_no_interval_and_its_advice_suffices(track):
    scenario = Small(nodes=100, source=MarkovSource(0.001, 0.01), slots=3000, track=track)
    with pytest.warns(ShortRunWarning, match="too short") as caught:
        result = scenario.run(1)
    assert row(result, "aoi")[["ci_low", "ci_high"]].tolist() == [-np.inf, np.inf]
    assert result.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__
    advice = {name: int(n) for name, n in re.findall(r"(\w+)=([\d_]+)", result.warnings[0])}
    assert np.isfinite(scenario.replace(**advice).run(1).summary.stderr).all()


def test_a_short_warm_up_warns_but_keeps_an_interval_that_it_cannot_bias():
    with pytest.warns(ShortRunWarning, match="warm-up.*warmup="):
        result = Small(slots=10**6, warmup=0).run(1)
    assert np.isfinite(result.summary.stderr).all()


def test_a_slow_source_is_not_hidden_by_frequent_deliveries():
    with pytest.warns(ShortRunWarning):
        result = Small(source=MarkovSource(1e-7, 1e-6), policy=Random(), slots=50_000).run(1)
    assert np.isinf(row(result, "see", "myopic").stderr)
    assert np.isfinite(row(result, "aoi").stderr)


def test_an_event_that_was_never_seen_still_has_an_upper_bound():
    error = row(Small(nodes=2, slots=50_000).run(1), "error", "myopic")
    assert error["mean"] == error.ci_low == 0 < error.ci_high < 0.01


class ByState(netsim.Policy):
    def probability(self, node):
        return 0.3 if node.state else 0.01


@pytest.mark.parametrize("slow_policy", [ByState(), StateDependent(0.01, 0.3, 0.01, 0.3)])
def test_a_slow_source_that_shapes_the_traffic_counts_even_if_untracked(slow_policy):
    scenario = Small(
        nodes=2,
        source=[MarkovSource(0.1, 0.1), MarkovSource(1e-5, 1e-4)],
        policy=[Random(0.3), slow_policy],
        estimators=(),
        track=0,
        slots=50_000,
    )
    with pytest.warns(ShortRunWarning, match="aoi, throughput, load"):
        assert np.isinf(scenario.run(0).summary.stderr).all()


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_a_hopeless_run_is_not_told_to_go_on(alpha):
    with pytest.warns(ShortRunWarning, match="no number of slots is enough"):
        Small(nodes=100, policy=Random(alpha), metrics="aoi").run(1)


def test_a_precision_is_not_met_by_missing_a_rare_event():
    scenario = Small(nodes=2, source=MarkovSource(0.001, 0.001), metrics="error", slots=400_000)
    with pytest.warns(NetsimWarning, match="cap"):
        assert scenario.run(1, precision=0.01).mean("error", "decode_and_hold") > 0
