"""Computes and draws each figure."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import netsim
from estimators import ExactHMM, FactoredHMM, JointHMM
from netsim import plots, theory
from netsim.plots.canvas import Canvas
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
_GAIN_LOAD, _GAIN_SLOTS = 0.3, 1_000_000
_GAIN_NODES, _MOST_JOINT = (100, 50, 20, 10, 7, 5, 4, 3, 2), 10  # The slowest come first.
NAMES = (*_TIMELINES, *_CURVES, "exact_against_approximate", "factored_against_exact")


def draw_all(
    folder: Path, seed: int, effort: float, workers: int | None
) -> dict[str, pd.DataFrame]:
    """Write each figure with its data, and return each study's table."""
    for name, (scenario, panel) in _TIMELINES.items():
        trace = _around_a_report_of_one(scenario.run(seed, trace=range(100_000)).trace)
        _save(plots.timeline(trace, panels=[panel], width="column"), trace, folder / name)

    tables = {}
    for name, (study, grid) in paper.STUDIES.items():
        with suppress(OSError):  # Nobody is listening, which is no reason to stop.
            print(f"Simulating the {name} networks", file=sys.stderr)
        scaled = study.replace(slots=_scaled(study.slots, effort))
        tables[name] = netsim.sweep(scaled, grid, seed=seed, theory=True, workers=workers)

    for name, (study_name, metric, condition) in _CURVES.items():
        rows = tables[study_name].query(f"metric == '{metric}' and ({condition})")
        x = "q01" if study_name == "large" else "nodes"
        ax = plots.sweep(rows, x, metric, hue="policy", facet=False)
        if metric == "aoi":
            ax.set_yscale("log")
            for text in ax.get_legend().get_texts():  # type: ignore[union-attr]
                text.set_text(text.get_text().replace("Random, $q$ = 0.1", "Random, any $q$"))
        if study_name == "large":
            ax.ticklabel_format(axis="x", style="sci", scilimits=(0, 0))
        _save(ax.figure, rows, folder / name)
    _draw_approximations(tables, folder / "exact_against_approximate")
    _draw_gains(seed, effort, workers, folder / "factored_against_exact")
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
    left, right = Canvas.side_by_side(2)
    filters = tables["small"].query("metric == 'see'")
    plots.sweep(filters, "nodes", "see", ax=left)

    ages = tables["asymmetric"].query("metric == 'aoi' and policy == 'Reactive()'")
    ages = ages.assign(paper_formula=ages["nodes"].map(paper_aoi))
    legend: Any = plots.sweep(ages, "nodes", "aoi", ax=right).get_legend()
    look: Any = {"color": GREY, "linewidth": 1.1, "label": r"The paper's $1/2 + 1/\omega$"}
    formula = right.plot(ages["nodes"], ages["paper_formula"], "--", **look)
    for handle, text in zip(legend.legend_handles, legend.texts, strict=True):
        handle.set_label(text.get_text())
    Canvas.given([right], None).legend([*legend.legend_handles, *formula])
    _save(left.figure, pd.concat([filters, ages]), path)


def _draw_gains(seed: int, effort: float, workers: int | None, path: Path) -> None:
    """The filters that use the senders' identities, against the paper's optimal one."""
    scenario = paper.Symmetric(metrics="log_loss", track="all", slots=_scaled(_GAIN_SLOTS, effort))
    grid = [
        {
            "nodes": nodes,
            "q": _GAIN_LOAD / nodes,
            "estimators": (ExactHMM(), FactoredHMM(), *[JointHMM()] * (nodes <= _MOST_JOINT)),
        }
        for nodes in _GAIN_NODES
    ]
    gains = netsim.compare(scenario, grid=grid, baseline="exact_hmm", seed=seed, workers=workers)
    _save(plots.sweep(gains.drop(columns=["q", "estimators"])).figure, gains, path)


def _scaled(slots: float, effort: float) -> int:
    return max(round(slots * effort), 100)


def _save(figure: Any, data: pd.DataFrame, path: Path) -> None:
    for ending in (".png", ".pdf"):
        plots.save(figure, path.with_suffix(ending))
    plt.close(figure)
    write_csv(data, path.with_suffix(".csv"))
