"""Computes and draws each figure."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import netsim
from netsim import plots, theory
from netsim.cli.paper.gains import paired_gains
from netsim.plots.style import GREY
from netsim.studies.output import write_csv
from scenarios import paper

_TIMELINES = {
    "entropy_timeline_symmetric": (paper.SymmetricTimeline(), "see"),
    "entropy_timeline_asymmetric": (paper.AsymmetricTimeline(), "see"),
    "aoi_sawtooth": (paper.SymmetricTimeline(), "aoi"),
}
# Each figure of curves: the study that it draws from, its metric, and which rows it keeps.
_CURVES = {
    "see_symmetric": ("symmetric", "see", "estimator == 'myopic'"),
    "see_asymmetric": ("asymmetric", "see", "estimator == 'myopic'"),
    "aoi_symmetric": ("symmetric", "aoi", "policy == 'Reactive()' or q == 0.1"),
    "see_large_networks": ("large", "see", "estimator == 'myopic'"),
    "error_symmetric": ("symmetric", "error", "q == 0.01"),
    "error_asymmetric": ("asymmetric", "error", "nodes > 0"),
}
NAMES = (*_TIMELINES, *_CURVES, "exact_against_approximate", "factored_against_exact")


def draw_all(
    folder: Path, seed: int, effort: float, workers: int | None
) -> dict[str, pd.DataFrame]:
    """Write each figure with its data, and return each study's table."""
    for name, (scenario, panel) in _TIMELINES.items():
        trace = _around_a_report_of_one(scenario.run(seed, trace=range(100_000)).trace)
        figure = plots.timeline(trace, panels=[panel])
        figure.axes[0].set_title(
            f"One node, {scenario.source!r}, {scenario.policy!r}", size="medium"
        )
        _save(figure, trace, folder / name)

    tables = {}
    for name, (study, grid) in paper.STUDIES.items():
        with suppress(OSError):  # Nobody is listening, which is no reason to stop.
            print(f"Simulating the {name} networks", file=sys.stderr)
        scaled = study.replace(slots=max(round(study.slots * effort), 100))
        tables[name] = netsim.sweep(scaled, grid, seed=seed, theory=True, workers=workers)

    for name, (study_name, metric, condition) in _CURVES.items():
        rows = tables[study_name].query(f"metric == '{metric}' and ({condition})")
        ax = plots.sweep(rows, "q01" if study_name == "large" else "nodes", metric, hue="policy")
        if metric == "aoi":
            ax.set_yscale("log")
            for text in ax.get_legend().get_texts():  # type: ignore[union-attr]
                text.set_text(text.get_text().replace("Random, q = 0.1", "Random, any q"))
        if study_name == "large":
            ax.ticklabel_format(axis="x", style="sci", scilimits=(0, 0), useMathText=True)
        _save(ax.figure, rows, folder / name)
    _draw_approximations(tables, folder / "exact_against_approximate")
    _draw_gains(paired_gains(seed, effort, workers), folder / "factored_against_exact")
    return tables


def paper_aoi(nodes: int) -> float:
    """The paper's formula for the asymmetric reactive network."""
    alpha = theory.activation_probability(paper.Asymmetric.source)
    return theory.mean_aoi(theory.delivery_probability(alpha, nodes))


def _around_a_report_of_one(trace: Any) -> pd.DataFrame:
    """The paper contrasts the entropy after reports of the two states, and one of them is rare."""
    slot = trace.query("age == 1 and state == 1 and slot >= 200")["slot"].iloc[0]
    return trace[trace["slot"].between(slot - 200, slot + 199)]


def _draw_approximations(tables: dict[str, pd.DataFrame], path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    filters = tables["small"].query("metric == 'see'")
    plots.sweep(filters, "nodes", "see", ax=left)
    left.set_title("The myopic filter is not optimal: reactive, q = 0.1", size="medium")

    ages = tables["asymmetric"].query("metric == 'aoi' and policy == 'Reactive()'")
    ages = ages.assign(paper_formula=ages["nodes"].map(paper_aoi))
    legend: Any = plots.sweep(ages, "nodes", "aoi", ax=right).get_legend()
    formula = right.plot(ages["nodes"], ages["paper_formula"], "--", color=GREY)
    labels = ["exact chain", "simulation, 95% interval", "the paper's 1/2 + 1/ω"]
    right.legend([*legend.legend_handles[:2], *formula], labels, fontsize="small")
    right.set_title("Gaps are not geometric: reactive, q01 = 0.01, q10 = 0.1", size="medium")
    _save(figure, pd.concat([filters, ages]), path)


def _draw_gains(gains: pd.DataFrame, path: Path) -> None:
    ax = plots.sweep(gains, "nodes")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xscale="log", ylabel="Log loss less that of exact_hmm [bits]")
    ax.set_title("Paired differences: reactive, q = 0.3/M", size="medium")
    _save(ax.figure, gains, path)


def _save(figure: Any, data: pd.DataFrame, path: Path) -> None:
    for ending in (".png", ".pdf"):
        plots.save(figure, path.with_suffix(ending))
    plt.close(figure)
    write_csv(data, path.with_suffix(".csv"))
