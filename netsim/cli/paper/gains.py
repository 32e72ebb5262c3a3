"""How much the filters that use the senders' identities gain on the paper's optimal one."""

import pandas as pd
from scipy import stats

import netsim
from estimators import ExactHMM, FactoredHMM, JointHMM
from scenarios import paper

_LOAD, _SLOTS, _SEEDS = 0.3, 100_000, 8
_NODES, _MOST_JOINT = (2, 3, 4, 5, 7, 10, 20, 50, 100), 10


def paired_gains(seed: int, effort: float, workers: int | None) -> pd.DataFrame:
    """Each filter's log loss less that of `ExactHMM` in the same run, averaged over some seeds."""
    slots = max(round(_SLOTS * effort), 100)
    scenario = paper.Symmetric(metrics="log_loss", track="all", slots=slots)
    grid = [
        {
            "nodes": nodes,
            "q": _LOAD / nodes,
            "estimators": (ExactHMM(), FactoredHMM(), *[JointHMM()] * (nodes <= _MOST_JOINT)),
        }
        for nodes in _NODES
    ]
    differences = []
    for own in range(seed, seed + _SEEDS):
        table = netsim.sweep(scenario, grid, seed=own, workers=workers, progress=False)
        losses = table.pivot(index="nodes", columns="estimator", values="mean")
        differences.append(losses.sub(losses.pop("exact_hmm"), axis=0).stack().dropna())
    by_seed = pd.concat(differences, axis=1)
    mean, stderr = by_seed.mean(axis=1), by_seed.sem(axis=1)
    half = stats.t.ppf(0.975, _SEEDS - 1) * stderr
    gains = pd.DataFrame(
        {"mean": mean, "stderr": stderr, "ci_low": mean - half, "ci_high": mean + half}
    )
    gains = gains.reset_index()
    gains.insert(1, "metric", "log_loss")
    return gains
