"""A window of slots, for one node."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from netsim.base.errors import SettingError, unknown
from netsim.base.validate import as_tuple
from netsim.metrics.slots import AOI_ABOVE_AGE
from netsim.plots.style import GREY, PALETTE, axes_for, axis_label, literal
from netsim.runs.result import Result

PANELS = ("state", "see", "aoi", "channel")
DEFAULT_WINDOW = 500


def timeline(
    trace: Result | pd.DataFrame,
    observations: pd.DataFrame | None = None,
    *,
    slots: range | None = None,
    node: int | None = None,
    panels: Sequence[str] | None = None,
    deliveries: pd.DataFrame | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Any:
    """Draw the state and its estimates, the entropy, the age and the channel. Returns the figure.

    Give a traced `Result`, or a trace and perhaps its observations and deliveries. By default it
    shows the first node over the first 500 traced slots, in the `panels` that the data allow. `ax`
    is one set of axes for each panel, or a single one to be divided among them.
    """
    if isinstance(trace, Result):
        if trace.trace is None:
            raise SettingError("This result has no trace; run with trace=True or trace=range(...).")
        trace, observations, deliveries = trace.trace, trace.observations, trace.deliveries
    node = trace["node"].iloc[0] if node is None else node
    first = int(trace["slot"].iloc[0])
    slots = range(first, first + DEFAULT_WINDOW) if slots is None else slots
    rows = trace[(trace["node"] == node) & trace["slot"].between(slots.start, slots.stop - 1)]
    if rows.empty:
        raise SettingError(f"The trace has no rows for node {node} in {slots}; choose traced ones.")

    has_data = {
        "state": rows.filter(["state", "estimate"]).notna().any(axis=None),
        "see": rows["see"].notna().any(),
        "channel": observations is not None,
    }
    possible = [panel for panel in PANELS if has_data.get(panel, True)]
    chosen = possible if panels is None else as_tuple(panels)
    for panel in set(chosen) - set(possible):
        raise unknown("panel for these data", panel, possible)
    axes = _stack(ax, len(chosen))
    for panel, panel_ax in zip(chosen, axes, strict=True):
        if panel == "channel":
            _draw_channel(axes_for(panel_ax), observations, deliveries, node, slots)
        else:
            {"state": _draw_state, "see": _draw_see, "aoi": _draw_aoi}[panel](
                axes_for(panel_ax), rows
            )
        panel_ax.set(xlim=(rows["slot"].min(), rows["slot"].max() + 1), xlabel="")
        panel_ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes[-1].set_xlabel(axis_label("slot"))
    return axes[0].figure


def _stack(ax: Any, count: int) -> list[Axes]:
    if ax is None:
        size = (8, 1 + 1.4 * count)
        _, grid = plt.subplots(
            count, sharex=True, figsize=size, layout="constrained", squeeze=False
        )
        return list(grid[:, 0])
    if isinstance(ax, Axes) and count > 1:
        place: Any = ax.get_subplotspec()
        ax.remove()
        return list(place.subgridspec(count, 1).subplots(sharex=True))
    if len(axes := list(as_tuple(ax))) != count:
        raise SettingError(f"ax has {len(axes)} axes; give {count}, one for each panel.")
    return axes


def _by_estimator(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame, Any]]:
    groups = rows[rows["estimate"].notna()].groupby("estimator", observed=True)
    return [
        (literal(name), part, PALETTE[at % len(PALETTE)]) for at, (name, part) in enumerate(groups)
    ]


def _draw_state(ax: Axes, rows: pd.DataFrame) -> None:
    has_two_states = "belief" in rows and all(
        rows.filter(["state", "estimate"]).dtypes.map(str).str.lower() == "int8"
    )
    (_draw_lanes if has_two_states else _draw_levels)(ax, rows)


def _draw_levels(ax: Axes, rows: pd.DataFrame) -> None:
    """The true state as a broad line, and each estimate as a thin one on top of it."""
    curves = [(name, part, "estimate", colour, 1.2) for name, part, colour in _by_estimator(rows)]
    if "state" in rows:
        curves.insert(0, ("true state", rows.drop_duplicates("slot"), "state", "0.75", 3))
    for at, (name, part, column, colour, width) in enumerate(curves):
        look = {"color": colour, "drawstyle": "steps-post", "linewidth": width, "label": name}
        look["linestyle"] = "-" if at < 2 else (2 * at, (2, 4))  # Estimates often coincide.
        sns.lineplot(part, x="slot", y=column, estimator=None, legend=False, ax=ax, **look)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(ylabel=f"State of node {rows['node'].iloc[0]}")
    _legend_above(ax, len(curves))


def _legend_above(ax: Axes, curves: int) -> None:
    if curves > 1:
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 0.95), "ncols": curves}
        ax.legend(fontsize="small", frameon=False, **place)


def _draw_lanes(ax: Axes, rows: pd.DataFrame) -> None:
    """A lane for the true state and one for each estimate, high for 1, with the errors shaded."""
    lanes = [(name, part, "estimate", colour) for name, part, colour in _by_estimator(rows)]
    if "state" in rows:
        lanes.insert(0, ("true state", rows.drop_duplicates("slot"), "state", GREY))
    for lane, (_, part, column, colour) in enumerate(lanes):
        slot, height = part["slot"], 0.6 * part[column].to_numpy(float) - lane - 0.3
        sns.lineplot(x=slot, y=height, color=colour, drawstyle="steps-post", estimator=None, ax=ax)
        if column == "estimate" and "error" in part:
            wrong = np.where(part["error"].to_numpy(bool), 0.3, -0.3) - lane
            ax.fill_between(slot, -0.3 - lane, wrong, step="post", color=colour, alpha=0.25, lw=0)
    ax.set_yticks(-np.arange(len(lanes)), [name for name, *_ in lanes])
    ax.grid(False, axis="y")
    shading = "; shaded where wrong" if len(lanes) > 1 and "error" in rows else ""
    title = f"Node {rows['node'].iloc[0]}: high is state 1{shading}"
    ax.set_title(title, loc="left", fontsize="medium")


def _draw_see(ax: Axes, rows: pd.DataFrame) -> None:
    curves = [curve for curve in _by_estimator(rows) if curve[1]["see"].notna().any()]
    for name, part, colour in curves:
        look = {"color": colour, "drawstyle": "steps-post", "linewidth": 1.2, "label": name}
        sns.lineplot(part, x="slot", y="see", estimator=None, legend=False, ax=ax, **look)
    _legend_above(ax, len(curves))
    most = np.log2(max(rows.columns.str.startswith("belief_").sum(), 2))
    ax.set(ylabel="SEE [bits]", ylim=(-0.04 * most, 1.04 * most))


def _draw_aoi(ax: Axes, rows: pd.DataFrame) -> None:
    """The sawtooth, on which a slot's `aoi` is the height half way to the next slot."""
    rows = rows.drop_duplicates("slot")
    time = (rows["slot"].to_numpy()[:, None] + (0, 1)).ravel()
    height = (rows["aoi"].to_numpy()[:, None] + (-AOI_ABOVE_AGE, AOI_ABOVE_AGE)).ravel()
    sns.lineplot(x=time, y=height, color=GREY, linewidth=1.2, estimator=None, sort=False, ax=ax)
    ax.set(ylabel="AoI [slots]", ylim=(0, None))


def _draw_channel(ax: Axes, observations: Any, deliveries: Any, node: int, slots: range) -> None:
    seen = observations[observations["slot"].between(slots.start, slots.stop - 1)]
    packets = seen if deliveries is None else deliveries
    is_ours = packets["sender"].eq(node).fillna(False).to_numpy(bool)
    is_own = seen["slot"].isin(packets["slot"][is_ours])
    lanes = {
        "idle": (seen["outcome"] == "idle", "0.7"),
        "collision": (seen["outcome"] == "collision", GREY),
        "other packet": ((seen["outcome"] == "singleton") & ~is_own, "0.5"),
        "own packet": (is_own, "black"),
    }
    for lane, (where, colour) in enumerate(lanes.values()):
        ax.vlines(seen["slot"][where], lane - 0.35, lane + 0.35, color=colour, linewidth=0.9)
    ax.set_yticks(range(len(lanes)), list(lanes))
    ax.grid(False, axis="y")
