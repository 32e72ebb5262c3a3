"""How often an interval is shown and misses, from the shortest runs that show one upwards."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import loky
import numpy as np
import pandas as pd
from common import report
from coverage_cases import CASES, POOLED

import netsim

MOST_MISSES = 0.08
STEP = 1.6
SHORTEST = 100
PROBES = 20
REPLICATIONS = 4
# A length gets more seeds, stage by stage, for as long as some row misses more often than this.
STAGES, SUSPICIOUS = (200, 600, 2000), 0.07
# The truth, where theory has none, is from so many runs of so many times the longest length.
LONG_RUNS, LONG_RUN_LENGTH = 10, 10


def summaries(case: str, slots: int, replications: int, seeds: range) -> Any:
    """The means and the bounds, indexed [seed, row, (mean, low, high)]."""
    warnings.simplefilter("ignore")
    scenario = CASES[case][0].replace(slots=slots)
    tables = (netsim.sweep(scenario, {}, replications, seed, workers=1) for seed in seeds)
    return np.array([table[["mean", "ci_low", "ci_high"]].to_numpy(float) for table in tables])


def simulate(case: str, slots: int, replications: int, seeds: range) -> Any:
    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    shares = [seeds[first :: loky.cpu_count()] for first in range(loky.cpu_count())]
    parts = [pool.submit(summaries, case, slots, replications, share) for share in shares if share]
    return np.concatenate([part.result() for part in parts])


def truth(case: str) -> pd.Series:
    """Exact theory, or else long runs on seeds that no trial uses."""
    scenario, longest = CASES[case]
    theory = netsim.predict(scenario)
    values = theory["value"].where(theory["exact"])
    if values.isna().any():
        runs = simulate(case, LONG_RUN_LENGTH * longest, 1, range(10**6, 10**6 + LONG_RUNS))
        values = values.fillna(pd.Series(runs[..., 0].mean(axis=0)))
    return values.set_axis((theory["metric"] + " " + theory["estimator"]).str.strip())


def lengths(case: str, replications: int) -> Iterator[int]:
    """From the last length at which a few probes show no interval."""
    longest = CASES[case][1] // replications
    ladder = (round(longest / STEP**steps) for steps in itertools.count())
    rising = list(itertools.takewhile(lambda slots: slots >= SHORTEST, ladder))[::-1]

    def shows_none(slots: int) -> bool:
        return not np.isfinite(simulate(case, slots, replications, range(PROBES))[..., 2]).any()

    silent = list(itertools.takewhile(shows_none, rising))
    yield from rising[max(len(silent) - 1, 0) :]


def trial(case: str, slots: int, replications: int, values: pd.Series) -> pd.DataFrame:
    """For each row, the shares of runs that show an interval, and that show a wrong one."""
    found = np.empty((0, len(values), 3))
    for seeds in STAGES:
        more = simulate(case, slots, replications, range(len(found), seeds))
        found = np.concatenate([found, more])
        _, low, high = found.transpose(2, 0, 1)
        misses = (high < values.to_numpy() - 1e-9) | (low > values.to_numpy() + 1e-9)
        if not SUSPICIOUS < misses.mean(axis=0).max() < 2 * MOST_MISSES:
            break
    shares = {"shown": np.isfinite(high).mean(axis=0), "misses": misses.mean(axis=0)}
    return pd.DataFrame({"row": values.index, "slots": slots, "seeds": seeds, **shares})


def main(cases: list[str] | None, details: bool) -> None:
    for case in cases or CASES:
        values = truth(case)
        for replications in (1, REPLICATIONS) if case in POOLED else (1,):
            trials = [trial(case, n, replications, values) for n in lengths(case, replications)]
            table, last = pd.concat(trials, ignore_index=True), trials[-1]
            worst = table.loc[table["misses"].idxmax()]
            name = case if replications == 1 else f"{case}, {replications} pooled"
            found = f"{worst.misses:.1%} of {worst.seeds}: {worst.row} at {worst.slots:,}"
            report(name, found, f"≤ {MOST_MISSES:.0%}", bool(worst.misses <= MOST_MISSES))
            ending = f"{last.shown.mean():.0%} shown, {last.misses.mean():.1%} miss"
            report("", f"at {last.slots.max():,} slots, {ending}")
            if details:
                table["cell"] = table.apply("{0.misses:.1%} of {0.shown:.0%}".format, axis=1)
                print(table.pivot(index="slots", columns="row", values="cell").to_string())
