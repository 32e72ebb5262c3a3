"""Do the intervals of `compare` and `tails` cover, and does `optimize` find what it should?"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from common import report

import netsim
from estimators import DecodeAndHold, MapRandom, Myopic
from netsim import CollisionChannel, MarkovSource, Scenario, theory
from policies import Hybrid, Random, Reactive, StateDependent

SEEDS, LEAST_COVERAGE = 400, 0.92
TABLE = {f"policy.on_{transition}": (0, 1) for transition in ("00", "01", "10", "11")}


class Base(Scenario):
    nodes = 10
    source = MarkovSource(0.02, 0.02)
    policy = Reactive()
    estimators = (Myopic(), DecodeAndHold())


# In each pair, theory is exact for all but the filter's AoII.
PAIRS = {
    "1% fewer reports": (Base(), Base(policy=Hybrid(0.99, 0))),
    "2% erasures": (Base(), Base(channel=CollisionChannel(0.02))),
    "a nearby alpha": (Base(policy=Random(0.05)), Base(policy=Random(0.052))),
    "random and reactive": (Base(policy=Random()), Base()),
}


def covers(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    """1 or 0 for each row, and NaN where there is no interval or no truth."""
    is_inside = (table["ci_low"] <= truth + 1e-9) & (truth - 1e-9 <= table["ci_high"])
    return np.where(np.isfinite(table["ci_high"]) & np.isfinite(truth), is_inside, np.nan)


def report_coverage(case: str, hits: np.ndarray) -> None:
    """`hits` is indexed [seed, row]. A row counts if a quarter of the runs gave it an interval."""
    hits = hits[:, np.isfinite(hits).mean(axis=0) >= 0.25]
    shares, overall = np.nanmean(hits, axis=0), np.nanmean(hits)
    shown = f"{overall:.1%} in {len(shares)} rows, from {shares.min():.1%} to {shares.max():.1%}"
    report(case, shown, f"≥ {LEAST_COVERAGE:.0%}", bool(overall >= LEAST_COVERAGE))


def comparison(a: Scenario, b: Scenario, truth: np.ndarray, seed: int) -> np.ndarray:
    return covers(netsim.compare(a, b, seed=seed), truth)


def tail(scenario: Scenario, seed: int) -> np.ndarray:
    """Under random access, ages and the gaps between deliveries are geometric."""
    missed = 1 - theory.delivery_probability(1 / scenario.nodes, scenario.nodes)
    ages = np.arange(0, 300, 20)
    table = netsim.tails(scenario, ("aoi", "peak_aoi"), thresholds=ages + 1.5, seed=seed)
    return covers(table, np.concatenate([missed ** (ages + 1), missed**ages]))


def coverage() -> None:
    with ProcessPoolExecutor() as pool:
        for slots in (30_000, 300_000):
            for name, pair in PAIRS.items():
                a, b = (each.replace(slots=slots) for each in pair)
                truth = (netsim.predict(b).value - netsim.predict(a).value).to_numpy()
                hits = pool.map(partial(comparison, a, b, truth), range(SEEDS), chunksize=20)
                report_coverage(f"compare, {name}, {slots:,} slots", np.array(list(hits)))
            scenario = Base(policy=Random(), estimators=MapRandom(), slots=slots)
            hits = pool.map(partial(tail, scenario), range(SEEDS), chunksize=20)
            report_coverage(f"tails, {slots:,} slots", np.array(list(hits)))


def searches() -> None:
    for nodes in (20, 1000):
        scenario = Scenario(nodes=nodes, policy=Random(), metrics="aoi")
        found = netsim.optimize(scenario, {"policy.alpha": (0, 1)}, "aoi", seed=1, workers=1)
        product = found.values["policy.alpha"] * nodes
        report(f"alpha for AoI, M = {nodes:,}", f"{product:.4f}/M", "1/M", abs(product - 1) < 0.01)

    start = Base(nodes=20, source=MarkovSource(0.01, 0.01), policy=StateDependent(*[0.05] * 4))
    best = netsim.optimize(start, TABLE, "error", "decode_and_hold", seed=1).best
    ours, reactive = (
        netsim.predict(each.replace(metrics="error", estimators=DecodeAndHold())).value[0]
        for each in (best, start.replace(policy=Reactive()))
    )
    report(f"error, M = 20: {entries(best)}", f"{ours:.4f}", f"≤ {reactive:.4f}", ours <= reactive)

    # Here approximate theory would choose (0, 1, 0, 1), which is six times worse than Reactive.
    start = start.replace(source=MarkovSource(0.01, 0.1), estimators=Myopic())
    best = netsim.optimize(start, TABLE, "error", seed=1).best
    ours, reactive = (long_run(each, "error") for each in (best, start.replace(policy=Reactive())))
    report(
        f"the same, q10 = 0.1: {entries(best)}",
        f"{ours:.4f}",
        f"≤ {reactive:.4f}",
        ours <= reactive,
    )

    start = start.replace(nodes=50)
    for seed in (1, 2, 3):
        began = time.perf_counter()
        best = netsim.optimize(start, TABLE, "log_loss", seed=seed).best
        seconds, loss = time.perf_counter() - began, long_run(best, "log_loss")
        shown = f"{loss:.4f} after {seconds:.0f} s"
        report(f"log loss, M = 50: {entries(best)}", shown, "≤ 0.305", loss <= 0.305)
    for policy in (Reactive(), Random()):
        loss = long_run(start.replace(policy=policy), "log_loss")
        report(f"log loss, M = 50: {policy!r}", f"{loss:.4f}")


def entries(scenario: Scenario) -> str:
    return ", ".join(f"{value:g}" for value in vars(scenario.policy).values())


def long_run(scenario: Scenario, metric: str) -> float:
    """Its standard error is about 0.0002."""
    long = scenario.replace(track="all", slots=10**7, metrics=metric)
    return long.run(0, progress=False).mean(metric)


def main() -> None:
    searches()
    coverage()
