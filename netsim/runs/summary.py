"""From totals to the rows of a summary, with warnings about those that cannot be trusted."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from netsim.base.errors import NetsimWarning, ShortRunWarning
from netsim.base.limits import MAX_SLOTS
from netsim.hmm.traffic import delivery_rates, is_steady
from netsim.numerics.jit import Array
from netsim.runs.batches import Series, Totals
from netsim.runs.intervals import Estimate, Evidence, estimate, warmup_needed
from netsim.settings import Settings

STATISTICS = ("mean", "stderr", "ci_low", "ci_high")
COLUMNS = ("metric", "estimator", *STATISTICS)

Row = tuple[str, str, float, float, float, float]


class Sample(NamedTuple):
    """What one run found, enough to pool it with others. For each series there is a row of `sums`
    and of `counts` by batch, and a row with the fields of `Evidence`."""

    series: tuple[Series, ...]
    sums: Array
    counts: Array
    evidence: Array


def evidence_by_node(settings: Settings, slots: int, deliveries: Array) -> dict[str, Evidence]:
    """For each scope of metric, the evidence about each tracked node."""
    network, track, measured = settings.network, settings.track, slots - settings.warmup
    kinds = network.models.kinds
    rates = delivery_rates(network)
    if rates is None:
        # A count is noisy, so the unluckiest of many like nodes is not taken at its word.
        hopeful = np.minimum(deliveries + 4 * np.sqrt(deliveries), deliveries.mean())
        gap = slots / np.maximum(np.maximum(deliveries, hopeful), 0.5)
    else:
        with np.errstate(divide="ignore", over="ignore"):
            gap = 1 / rates[network.models.kind[track]]
    # A source that shapes its node's traffic sets the pace of all, even if it is not tracked.
    pace = max((1 / model[0].change_rate for model in kinds if not is_steady(model)), default=1.0)
    holding = network.sources.array(lambda source: 1 / source.change_rate, track)
    cycle = np.maximum(gap, pace)
    # A memoryless channel starts in its steady state. Silent nodes do not hold up any other.
    settling = float(np.median(gap)) if rates is None and deliveries.any() else 0.0
    return {
        "estimator": Evidence(measured, settings.warmup, np.maximum(cycle, holding), gap, 1),
        "node": Evidence(measured, settings.warmup, cycle, gap, 1),
        "network": Evidence(
            measured, settings.warmup, max(pace, settling), settling, settings.nodes
        ),
    }


def sample_of(totals: Mapping[Series, Totals], evidence: Mapping[str, Evidence]) -> Sample:
    """Each series averaged over the tracked nodes, whose slowest sets the pace."""
    facts = []
    for series, (sums, _) in totals.items():
        measured, warmup, cycle, transient, parallel = evidence[series.scope]
        facts.append((measured, warmup, np.max(cycle), np.max(transient), parallel * len(sums)))
    sums, counts = (np.array([t[part].sum(axis=0) for t in totals.values()]) for part in (0, 1))
    return Sample(tuple(totals), sums, counts, np.array(facts, float))


def estimate_by_node(series: Series, totals: Totals, evidence: Evidence) -> Estimate:
    """The estimate for each tracked node alone."""
    return estimate(Totals(*(array[:, None] for array in totals)), evidence, series.unit)


def summarise(runs: Sequence[Sample]) -> tuple[list[Row], list[NetsimWarning]]:
    """The summary of one run, or of several independent runs of one scenario pooled."""
    series = runs[0].series
    sums, counts, facts = (np.stack(part, axis=1) for part in list(zip(*runs, strict=True))[1:])
    evidence = Evidence(*facts.mean(axis=1).T)
    found = estimate(Totals(sums, counts), evidence, np.array([s.unit for s in series]))
    rows = [
        (one.metric, one.estimator, mean, stderr, low, high)
        for one, (mean, stderr, low, high, _) in zip(
            series, np.array(found).T.tolist(), strict=True
        )
    ]
    return rows, list(_warnings(series, found, evidence, len(runs)))


def _warnings(
    series: Sequence[Series], found: Estimate, evidence: Evidence, runs: int
) -> Iterator[NetsimWarning]:
    def names(where: Array) -> str:
        chosen = (one for one, is_chosen in zip(series, where, strict=True) if is_chosen)
        return ", ".join(f"{s.metric} ({s.estimator})" if s.estimator else s.metric for s in chosen)

    if (infinite := np.isinf(found.mean)).any():
        yield NetsimWarning(
            f"The mean of {names(infinite)} is infinite, so it has no interval. "
            "Log loss is infinite once an estimator has been certain and wrong."
        )
    if (empty := np.isnan(found.mean)).any():
        yield ShortRunWarning(f"No event for {names(empty)} occurred, so there is no mean.")

    withheld = np.isinf(found.stderr)
    if (hopeless := withheld & (found.shortfall > MAX_SLOTS / evidence.measured)).any():
        yield ShortRunWarning(
            f"No interval for {names(hopeless)}: deliveries or changes are so rare that no "
            "number of slots is enough. Track other nodes, or change the load or the source."
        )
    curable = np.isfinite(found.mean) & ~hopeless
    with np.errstate(all="ignore"):
        stretch = np.where(found.shortfall > 1, 1.5 * found.shortfall, 1)  # Room for chance.
        longer = evidence._replace(measured=evidence.measured * stretch)
        is_cold = curable & (evidence.warmup < warmup_needed(evidence, runs))
        warmup = max(warmup_needed(longer, runs)[curable].max(initial=0), np.max(evidence.warmup))
    if not (is_cold | (curable & withheld)).any():
        return
    if is_cold.any():
        warmup = _round_up(1.2 * warmup)
    slots = _round_up(warmup + np.max(longer.measured, where=curable, initial=0))
    if (short := curable & (found.shortfall > 1)).any():
        fault = f"The run is too short for {names(short)}: it has too few deliveries or events"
    else:
        gap = np.max(evidence.transient, where=curable, initial=0)
        fault = f"The warm-up is short against the {gap:,.0f} slots between deliveries"
    effect = "Those intervals are withheld. " if (curable & withheld).any() else ""
    is_silent = np.any((evidence.transient > evidence.measured + evidence.warmup) & curable)
    caveat = " A node that has not delivered yet may never do so." if is_silent else ""
    remedy = f"slots={slots:_}" + f" and warmup={warmup:_}" * bool(is_cold.any())
    yield ShortRunWarning(f"{fault}. {effect}Use at least {remedy}.{caveat}")


def _round_up(count: float) -> int:
    """To two significant digits."""
    unit = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return int(math.ceil(count / unit) * unit)
