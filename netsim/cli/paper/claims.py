"""The paper's claims, each put to a computation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import netsim
from estimators import DecodeAndHold, ExactHMM, JointHMM, MapRandom, Myopic
from netsim import MarkovSource, Scenario, theory
from netsim.cli.paper.figures import paper_aoi
from policies import Random, Reactive
from scenarios import paper

Claim = tuple[str, bool, str]


def judge(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each claim, whether it holds, and the numbers that say so."""
    claims = [*_examples(), *_entropy(tables), *_filters(tables), *_age(tables), *_error(tables)]
    return pd.DataFrame(claims, columns=["claim", "holds", "numbers"]).astype({"holds": bool})


def _last_slot(source: MarkovSource, nodes: int, policy: Any, estimator: Any, *slots: Any) -> Any:
    """Node 0's row after slots that are each a word, or a sender and a value."""
    rows = [(s, None, None) if isinstance(s, str) else ("singleton", *s) for s in slots]
    scenario = Scenario(nodes=nodes, source=source, policy=policy, estimators=estimator)
    return scenario.replay(pd.DataFrame(rows, columns=["outcome", "sender", "value"])).iloc[-1]


def _predicted_see(scenario: Scenario) -> float:
    return float(netsim.predict(scenario.replace(estimators=Myopic(), metrics="see"))["value"][0])


def _curves(table: pd.DataFrame, rows: str, index: Any, columns: str = "policy") -> Any:
    """The theory of the chosen rows, with a column for each policy or estimator."""
    return table.query(rows).pivot(index=index, columns=columns, values="theory")


def _examples() -> Iterator[Claim]:
    source = paper.AsymmetricTimeline.source
    after = [_last_slot(source, 1, Random(0.1), MapRandom(), (0, v), "idle").see for v in (0, 1)]
    yield (
        "Example 1: a slot after a report, the entropy is 0.0808 or 0.7219 bits.",
        np.allclose(after, (0.0808, 0.7219), atol=5e-5),
        "{:.4f} and {:.4f}".format(*after),
    )
    zero = source.stationary[0]
    yield "Example 1: the source is in state 0 for 0.047 of the time.", zero < 0.05, f"{zero:.3f}"
    moved = [
        _last_slot(
            MarkovSource(0.9, 0.1), 3, Reactive(), JointHMM(), (1, v), (2, v), (0, 0), "collision"
        ).belief
        for v in (0, 1)
    ]
    yield (
        "Example 2: a collision implies a change with probability 0.91 or 0.99.",
        np.allclose(moved, (0.91, 0.99), atol=0.01),
        "{:.4f} and {:.4f}".format(*moved),
    )
    best, held = (
        _last_slot(MarkovSource(0.1, 0.1), 2, Reactive(), estimator, (0, 1), "collision").estimate
        for estimator in (ExactHMM(), DecodeAndHold())
    )
    yield (
        "Example 3: with two nodes, MAP follows a collision and decode-and-hold does not.",
        (best, held) == (0, 1),
        f"the state is 0; MAP says {best}, decode-and-hold {held}",
    )


def _entropy(tables: dict[str, pd.DataFrame]) -> Iterator[Claim]:
    few = [_predicted_see(paper.Symmetric(nodes=nodes)) for nodes in (1, 2)]
    yield "Reactive SEE is 0 for M = 1 and 2.", max(few) < 1e-9, "{:.9f} and {:.9f}".format(*few)

    by_alpha = {a: _predicted_see(paper.Symmetric(policy=Random(a / 20))) for a in (0.9, 1, 1.1)}
    yield (
        "Under random access, α = 1/M minimises SEE.",
        min(by_alpha.values()) == by_alpha[1],
        "M = 20, α M = 0.9, 1, 1.1: {:.5f}, {:.5f}, {:.5f}".format(*by_alpha.values()),
    )
    see = _curves(tables["symmetric"], "metric == 'see'", ["q", "nodes"])
    crowded = see.query("nodes > 2")  # With fewer, reactive SEE is 0 for any source.
    rise = crowded.groupby("q").diff().min(axis=None)
    fast, slow = crowded.loc[0.1], crowded.loc[0.01]
    yield (
        "SEE rises with M, and is lower for slower sources.",
        min(rise, (fast - slow).min(axis=None)) > 0,
        f"from M = {fast.index[0]} on, each step in M adds at least {rise:.4f} bits, and q = 0.01 "
        f"has at least {(fast - slow).min(axis=None):.3f} less than q = 0.1",
    )
    limits = [_predicted_see(kind(nodes=5000)) for kind in (paper.Symmetric, paper.Asymmetric)]
    yield (
        "For large M, SEE nears the source's entropy: 1 or 0.4395 bits.",
        np.allclose(limits, (1, 0.4395), atol=1e-4),
        "M = 5,000: {:.4f} and {:.4f}".format(*limits),
    )
    lead = see["Random()"] - see["Reactive()"]
    q, nodes = lead.idxmin()
    yield (
        "Reactive always beats random on SEE.",
        lead.min() >= 0,
        "q = {}, M = {}: random {:.4f}, reactive {:.4f}".format(q, nodes, *see.loc[q, nodes]),
    )
    large = _curves(tables["large"], "metric == 'see'", ["nodes", "q01"])
    lead = large["Random()"] - large["Reactive()"]
    yield (
        "Reactive beats random on SEE at M = 100 and 250, up to a load of 0.7.",
        lead.min() > 0,
        f"by {lead.min():.3f} to {lead.max():.3f} bits",
    )


def _filters(tables: dict[str, pd.DataFrame]) -> Iterator[Claim]:
    three = tables["small"].query("metric == 'see' and nodes == 3").set_index("estimator")
    for claim, worse, better in (
        ("The myopic filter is exact for symmetric sources.", "myopic", "exact_hmm"),
        ("The 2M-state filter is the optimal one.", "exact_hmm", "joint_hmm"),
    ):
        means = ", ".join(f"{name} {three['mean'][name]:.3f}" for name in (worse, better))
        is_unrefuted = three["ci_low"][worse] <= three["ci_high"][better]
        yield claim, is_unrefuted, f"SEE at M = 3, q = 0.1: {means}"
    rows = tables["asymmetric"].query("metric == 'see' and policy == 'Reactive()'")
    gap = (rows["mean"] - rows["theory"]).abs().max()
    yield (
        "The myopic surrogate matches asymmetric reactive SEE closely (here: to 0.01 bits).",
        gap < 0.01,
        f"the largest gap to simulation is {gap:.4f} bits",
    )


def _age(tables: dict[str, pd.DataFrame]) -> Iterator[Claim]:
    aoi = _curves(tables["symmetric"], "metric == 'aoi'", ["q", "nodes"])
    ratio = aoi["Reactive()"] / aoi["Random()"]
    yield (
        "Random beats reactive on AoI, and they meet where q = 1/M.",
        ratio.min() > 1 - 1e-9 and abs(ratio[0.1, 10] - 1) < 1e-9,
        f"reactive AoI is {ratio[0.1, 10]:.2f} times random at q = 0.1, M = 10; elsewhere "
        f"{ratio.drop((0.1, 10)).min():.2f} to {ratio.max():.0f} times",
    )
    exact = _curves(tables["asymmetric"], "metric == 'aoi'", "nodes")["Reactive()"][10]
    yield (
        "AoI is 1/2 + 1/ω for asymmetric reactive sources too (here: to 5%).",
        abs(paper_aoi(10) / exact - 1) < 0.05,
        f"M = 10: formula {paper_aoi(10):.1f}, exact {exact:.1f}",
    )


def _error(tables: dict[str, pd.DataFrame]) -> Iterator[Claim]:
    symmetric, asymmetric = (
        _curves(tables[name], f"metric == 'error' and {rows}", ["policy", "nodes"], "estimator")
        for name, rows in (("symmetric", "q == 0.01"), ("asymmetric", "nodes > 0"))
    )
    held = asymmetric["decode_and_hold"]
    formula = theory.decode_and_hold_error_reactive(paper.Asymmetric.source, 10)
    yield (
        "The decode-and-hold formula is close for asymmetric reactive sources (here: to 5%).",
        abs(formula / held["Reactive()", 10] - 1) < 0.05,
        f"M = 10: formula {formula:.4f}, exact {held['Reactive()', 10]:.4f}",
    )
    excess = [t["decode_and_hold"] / t["myopic"] for t in (symmetric, asymmetric)]
    ratios = [ratio["Reactive()", 20] for ratio in excess]
    yield (
        "Decode-and-hold matches MAP for symmetric sources, and not for asymmetric ones.",
        ratios[0] < 1.05 and ratios[1] > 1.5,
        "reactive, M = 20: {:.2f} and {:.2f} times the MAP error".format(*ratios),
    )
    lead = (symmetric.loc["Random()"] - symmetric.loc["Reactive()"]).min().min()
    yield (
        "Reactive has the lower error for symmetric sources with q = 0.01.",
        lead > 0,
        f"it is lower by at least {lead:.4f}, at every M and for both estimators",
    )
    worse = held["Reactive()"] > held["Random()"]
    yield (
        "For asymmetric sources, decode-and-hold does worse under reactive from a low M.",
        worse.loc[15:].all(),
        f"from M = {worse.idxmax()} of those tried; at M = 20 its error is "
        f"{held['Reactive()', 20]:.3f}, against {held['Random()', 20]:.3f} under random",
    )
