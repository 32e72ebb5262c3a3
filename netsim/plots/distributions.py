"""The tail of a metric, and the curve of detections against false alarms."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from netsim.base.errors import SettingError
from netsim.plots.canvas import Width
from netsim.plots.labels import Labels, Renamed
from netsim.plots.series import Arrangement, only
from netsim.plots.style import GREY

_BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_UNSURE: dict[str, Any] = {"alpha": 0.5, "linewidth": 0.5, "marker": ""}
_BETWEEN_MARKERS = 0.12  # Of a panel's diagonal.


def tails(
    table: pd.DataFrame,
    metric: str | None = None,
    *,
    hue: str | None = None,
    estimator: str | None = None,
    facet: str | bool = True,
    labels: Renamed = None,
    width: Width = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one metric of `netsim.tails` on a log scale, with its interval as a band. The line is
    faint where there are too few values for an interval. The arguments are those of `sweep`."""
    _require(table, "probability", "tails")
    metric, names = metric or table["metric"].iloc[0], Labels(labels)
    rows = only(only(table, "metric", metric), "estimator", estimator)
    keys = [name for name in _keys(rows) if name != "metric"]
    arrangement = Arrangement(rows, keys, names, hue, facet if ax is None else False)
    canvas = arrangement.canvas(ax, width)
    for panel, curve, series, look in arrangement.curves(canvas):
        curve = curve[curve["probability"] > 0]
        sure = curve.where(np.isfinite(curve["stderr"]))
        panel.plot(curve["threshold"], curve["probability"], **look | _UNSURE)
        panel.plot(sure["threshold"], sure["probability"], markevery=_marks(series), **look)
        band = sure[["threshold", "ci_low", "ci_high"]].to_numpy(float).T
        panel.fill_between(*band, color=look["color"], **_BAND)
    shown = rows[rows["probability"] > 0]
    if len(shown):
        _frame(canvas.axes[0], shown)
    canvas.name_axes(names.quantity(metric), "Probability of a larger value")
    explained: list[Any] = [Patch(color=GREY, label="95% interval", **_BAND)]
    if np.isinf(shown["stderr"]).any():
        explained.append(Line2D([], [], color=GREY, label="No interval", **_UNSURE))
    canvas.legend([*arrangement.handles(), *explained])
    return canvas.axes[0]


def detection(
    table: pd.DataFrame,
    *,
    hue: str | None = None,
    estimator: str | None = None,
    facet: str | bool = True,
    labels: Renamed = None,
    width: Width = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw `netsim.detection` as a curve through its thresholds, with their intervals as crosses.
    The arguments are those of `sweep`."""
    _require(table, "false_alarm", "detection")
    rows, names = only(table, "estimator", estimator), Labels(labels)
    arrangement = Arrangement(rows, _keys(rows), names, hue, facet if ax is None else False)
    canvas = arrangement.canvas(ax, width)
    for panel, curve, _, look in arrangement.curves(canvas):
        curve = curve.sort_values("threshold", ascending=False)
        (line,) = panel.plot(curve["false_alarm"], curve["detection"], **look)
        line.set_marker("")
        marked = curve[~(curve[["false_alarm", "detection"]] * 8).round().duplicated()]
        markers: dict[str, Any] = look | {"linestyle": "none", "elinewidth": 0.7}
        spreads = _spread(marked, "detection"), _spread(marked, "false_alarm")
        panel.errorbar(marked["false_alarm"], marked["detection"], *spreads, **markers)
    canvas.axes[0].set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    canvas.name_axes(names.quantity("false_alarm"), names.quantity("detection"))
    canvas.legend(arrangement.handles())
    return canvas.axes[0]


def _frame(ax: Axes, rows: pd.DataFrame) -> None:
    """The last few values would take up most of the panel, and say nothing."""
    thresholds, shares = rows["threshold"], rows["probability"]
    known = shares[np.isfinite(rows["stderr"])]
    least = max(shares.min(), known.min() / 30 if len(known) else 0)
    first, last = thresholds.min(), thresholds[shares >= least].max()
    margin = 0.03 * (last - first) or 1
    ax.set(yscale="log", ylim=(0.8 * least, 1.5 * shares.max()))
    ax.set_xlim(first - margin, last + margin)


def _require(table: Any, column: str, maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table or table.empty:
        raise SettingError(f"There is nothing to draw; give the table that netsim.{maker} returns.")


def _keys(table: pd.DataFrame) -> list[str]:
    return list(table.columns[: table.columns.get_loc("threshold")])


def _marks(series: int) -> tuple[float, float]:
    """Each series has its markers in other places, so that all show where they coincide."""
    return _BETWEEN_MARKERS * (0.38 * series % 1), _BETWEEN_MARKERS


def _spread(rows: pd.DataFrame, name: str) -> Any:
    spread = np.array([rows[name] - rows[f"{name}_ci_low"], rows[f"{name}_ci_high"] - rows[name]])
    return np.where(np.isfinite(spread), spread.clip(0), 0)
