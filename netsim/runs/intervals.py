"""Means with 95% intervals from batch means, and the rules for when to withhold an interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from netsim.numerics.jit import Array
from netsim.runs.batches import Totals

ENOUGH_CYCLES = 200
CYCLES_PER_BATCH = 10
FEWEST_BATCHES = 4
ENOUGH_ACTIVE_BATCHES = 12
ENOUGH_RUNS = 10


class Evidence(NamedTuple):
    """How much independent experience lies behind a mean. Fields may be arrays, one per mean.

    A `cycle` is the number of slots after which the metric has forgotten its past; `transient`
    is the same for the artificial start. Each run has `parallel` nodes that go through cycles.
    """

    measured: Array | float
    warmup: Array | float
    cycle: Array | float
    transient: Array | float
    parallel: Array | float


class Estimate(NamedTuple):
    """A mean and its interval. `shortfall` is how many times longer the runs must be."""

    mean: Array
    stderr: Array
    ci_low: Array
    ci_high: Array
    shortfall: Array


def warmup_needed(evidence: Evidence, runs: int) -> Array:
    """A gap between deliveries, or as many as it takes for the start's bias to vanish."""
    return evidence.transient * np.maximum(1, _transients_to_fade(evidence, runs))


def _transients_to_fade(evidence: Evidence, runs: int) -> Array:
    """After how many transients the bias is under a quarter of the standard error.

    Relative to the mean, the bias is about exp(−warmup / transient) × transient / measured, and
    the standard error about 1 / sqrt(cycles).
    """
    share = np.minimum(evidence.transient / evidence.measured, 1)
    return np.log(np.maximum(4 * np.sqrt(runs * evidence.parallel * share), 1))


def estimate(totals: Totals, evidence: Evidence, unit: Array | str) -> Estimate:
    """The estimates from totals that are indexed [mean, run, batch]."""
    runs = totals.sums.shape[1]
    with np.errstate(all="ignore"):  # A mean may be infinite, or over no events.
        counts = totals.counts.sum(axis=(1, 2))
        mean = totals.sums.sum(axis=(1, 2)) / counts
        stderr, skewness, batches = _batch_error(totals, mean, evidence)
        is_positive = totals.sums.min(axis=(1, 2)) >= 0
        low, high = _interval(mean, stderr, skewness, batches, is_positive)

        cycles = runs * evidence.parallel * evidence.measured / evidence.cycle
        active = np.count_nonzero(totals.sums, axis=(1, 2))
        # Nothing seen in n cycles: by the rule of three, it happens in under 3 / n of them.
        size = np.where(unit == "slots", evidence.cycle, 1)
        high = np.where(active == 0, 3 * size / np.minimum(cycles, counts), high)

        shortfall = np.maximum.reduce(
            np.broadcast_arrays(
                ENOUGH_CYCLES / np.minimum(cycles, np.maximum(counts, 1)),
                np.where(active > 0, ENOUGH_ACTIVE_BATCHES / active, 0),
                _shortfall_for_batches(evidence, runs),
            )
        )
        is_biased = evidence.warmup < evidence.transient * _transients_to_fade(evidence, runs)

    def shown(values: Array, withheld: float) -> Array:
        values = np.where((shortfall > 1) | is_biased, withheld, values)
        return np.where(np.isfinite(mean), values, np.nan)

    return Estimate(
        mean, shown(stderr, np.inf), shown(low, -np.inf), shown(high, np.inf), shortfall
    )


def _shortfall_for_batches(evidence: Evidence, runs: int) -> Array | float:
    """Whole runs are independent however short; parts of a run must outlast its memory."""
    if runs >= FEWEST_BATCHES:
        return 0.0
    per_run = 2 if runs > 1 else FEWEST_BATCHES
    return per_run * CYCLES_PER_BATCH * evidence.cycle / evidence.measured


def _batch_error(totals: Totals, mean: Array, evidence: Evidence) -> tuple[Array, Array, Array]:
    """The standard error, the skewness and the number of the finest batches that look independent.

    Batches merge in pairs while they are shorter than the model's memory asks for, or while
    neighbours are correlated, which also shows up runs that settle in different regimes.
    """
    means, runs, per_run = totals.sums.shape
    residuals, counts = totals.sums - mean[:, None, None] * totals.counts, totals.counts
    found = np.zeros((3, means))
    is_open = np.ones(means, bool)
    while True:
        flat = residuals.reshape(means, -1)
        batches = np.maximum(np.count_nonzero(counts, axis=(1, 2)), 2)
        squares = (flat**2).sum(axis=1)
        stderr = np.sqrt(squares * batches / (batches - 1)) / counts.sum(axis=(1, 2))
        skewness = np.nan_to_num((flat**3).sum(axis=1) * np.sqrt(batches) / squares**1.5)
        found[:, is_open] = np.array([stderr, skewness, batches])[:, is_open]
        correlation = (flat[:, 1:] * flat[:, :-1]).sum(axis=1) / squares
        is_short = evidence.measured / per_run < CYCLES_PER_BATCH * evidence.cycle
        is_open &= (correlation > 2 / np.sqrt(batches)) | is_short | (runs >= ENOUGH_RUNS)
        if per_run == 1 or runs * per_run // 2 < FEWEST_BATCHES or not is_open.any():
            return found[0], found[1], found[2]
        per_run //= 2
        residuals, counts = (a[..., ::2] + a[..., 1::2] for a in (residuals, counts))


def _interval(
    mean: Array, stderr: Array, skewness: Array, batches: Array, is_positive: Array
) -> tuple[Array, Array]:
    """Student's interval, stretched towards the long tail by the first Cornish-Fisher term.

    A run that has missed the rare long gap shows a low mean, a low spread and a low skewness. So a
    positive quantity is taken to be at least as skewed as a gamma variable of the same spread.
    """
    t = stdtrit(batches - 1, 0.975)
    least = np.where(is_positive & (mean > 0), 2 * stderr * np.sqrt(batches) / mean, 0)
    below, above = (
        t + np.clip(skew * (2 * t**2 + 1) / (6 * np.sqrt(batches)), 0, t)
        for skew in (-skewness, np.maximum(skewness, least))
    )
    low = mean - below * stderr
    return np.where(is_positive, np.maximum(low, 0), low), mean + above * stderr
