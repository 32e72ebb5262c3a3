"""A sweep as curves."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from netsim.base.errors import SettingError, unknown
from netsim.model.component import number_labels
from netsim.plots.style import GREY, PALETTE, axes_for, axis_label, literal

_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", ":", "-.")
_EXACT: dict[str, Any] = {"linewidth": 1.3}
_APPROXIMATE: dict[str, Any] = {"linewidth": 4, "alpha": 0.3}
_DECADES_FOR_LOG_SCALE = 2


def sweep(
    table: pd.DataFrame,
    x: str | None = None,
    metric: str | None = None,
    *,
    hue: str | None = None,
    estimator: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one metric of a sweep: theory as lines, and simulation as markers with its intervals.

    `x` is by default the first numeric axis, and `metric` the first metric. Every other axis, and
    the estimator, separates curves: `hue` by colour, the rest by marker and dash. A hollow marker
    has no interval, as its run was too short. Approximate theory is a broad, pale line.
    """
    if "metric" not in table or "mean" not in table or table.empty:
        raise SettingError("There is nothing to draw; give the table that netsim.sweep returns.")
    axes = list(table.columns[: table.columns.get_loc("metric")])
    rows = _only(table, "metric", metric or table["metric"].iloc[0])
    rows = rows if estimator is None else _only(rows, "estimator", estimator)
    numeric = [name for name in axes if pd.api.types.is_numeric_dtype(rows[name])]
    varying = [name for name in (*numeric, *axes) if rows[name].nunique() > 1]
    x = x or next(iter(varying + axes), "estimator")
    for name in filter(None, (x, hue)):
        if name not in (*axes, "estimator"):
            raise unknown("axis", name, [*axes, "estimator"])

    # Policies and the like take the colours before numbers do.
    splits = sorted((n for n in (*axes, "estimator") if n != x), key=numeric.__contains__)
    splits = [name for name in splits if rows[name].nunique(dropna=False) > 1 and name != hue]
    splits = [hue, *splits] if hue else splits
    if rows.duplicated([x, *splits]).any():
        raise SettingError(
            "The table has several rows for one point, as a loaded store may; draw the table that "
            "netsim.sweep returns, which pools them."
        )
    ax, handles = axes_for(ax), []
    numbers = {name: number_labels(rows[name]) for name in numeric}
    colours: dict[Any, int] = {}
    styles: dict[Any, int] = {}
    for key, curve in rows.groupby(splits, sort=False, dropna=False) if splits else [((), rows)]:
        colour = colours.setdefault(key[:1], len(colours))
        # With one split the markers vary too, for print in black and white.
        style = styles.setdefault(key[1:] or key, len(styles))
        look = {
            "color": PALETTE[colour % len(PALETTE)],
            "marker": _MARKERS[style % len(_MARKERS)],
            "markersize": 4.5,
            "linestyle": _DASHES[style % len(_DASHES)] if len(splits) > 1 else "-",
        }
        has_line = _draw(ax, curve.sort_values(x) if x in numeric else curve, x, look)
        words = (_words(name, value, numbers) for name, value in zip(splits, key, strict=True))
        look["linestyle"] = look["linestyle"] if has_line else "none"
        handles.append(Line2D([], [], label=", ".join(words), **look))

    _finish(ax, rows, x, handles if splits else [])
    return ax


def _only(table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    if value not in set(table[column]):
        raise unknown(column, value, table[column])
    return table[table[column] == value]


def _words(name: str, value: Any, numbers: dict[str, dict[float, str]]) -> str:
    if name in numbers:
        symbol = "M" if name == "nodes" else name.rpartition(".")[2]
        return literal(f"{symbol} = {numbers[name].get(value, value)}")
    if name in ("policy", "estimator", "source", "channel"):
        return literal(value).removesuffix("()")
    return literal(f"{name} = {value}")


def _draw(ax: Axes, curve: pd.DataFrame, x: str, look: dict[str, Any]) -> bool:
    """Draw one curve, and say whether it has a line of exact theory."""
    is_numeric = pd.api.types.is_numeric_dtype(curve[x])
    places = curve[x].to_numpy() if is_numeric else np.array([literal(v) for v in curve[x]])
    mean, low, high = curve[["mean", "ci_low", "ci_high"]].to_numpy(float).T
    sure = np.isfinite(low) & np.isfinite(high)
    markers: dict[str, Any] = look | {"linestyle": "none"}
    spread = np.maximum([mean[sure] - low[sure], high[sure] - mean[sure]], 0)
    ax.errorbar(places[sure], mean[sure], spread, capsize=2, elinewidth=1, **markers)
    if not sure.all():
        ax.plot(places[~sure], mean[~sure], markerfacecolor="white", **markers)
    if "theory" not in curve or curve["theory"].isna().all():
        return False
    theory, is_approximate = curve["theory"].to_numpy(float), _is_approximate(curve)
    exact = np.where(is_approximate, np.nan, theory)
    is_line = is_numeric and curve["theory"].count() > 1
    line = {"marker": ""} if is_line else {"marker": "_", "markersize": 16, "linestyle": "none"}
    if has_exact := not np.isnan(exact).all():
        ax.plot(places, exact, **look | line | _EXACT)
    if is_approximate.any():
        # A stretch of line is approximate if either of its ends is.
        touched = np.convolve(is_approximate, [is_line, 1, is_line])[1:-1] > 0
        band = {"linestyle": "-"} if is_line else {"markeredgewidth": 4}
        ax.plot(places, np.where(touched, theory, np.nan), **look | line | band | _APPROXIMATE)
    return has_exact


def _is_approximate(rows: pd.DataFrame) -> Any:
    """A table that was saved in format 1 does not say."""
    is_exact = rows["theory_exact"].astype(bool) if "theory_exact" in rows else True
    return (rows["theory"].notna() & np.logical_not(is_exact)).to_numpy()


def _finish(ax: Axes, rows: pd.DataFrame, x: str, handles: list[Line2D]) -> None:
    ax.set(xlabel=axis_label(x), ylabel=axis_label(rows["metric"].iloc[0]))
    if pd.api.types.is_numeric_dtype(rows[x]):
        if 0 < rows[x].min() * 10**_DECADES_FOR_LOG_SCALE <= rows[x].max():
            ax.set_xscale("log")
        elif pd.api.types.is_integer_dtype(rows[x]):
            ax.locator_params(axis="x", integer=True)
    else:
        places = ax.get_xticks()
        words = (text.get_text().removesuffix("()") for text in ax.get_xticklabels())
        ax.set_xticks(places, [re.sub(r"(?<=[(,]) ?", "\n", text) for text in words], size="small")
        ax.set_xlim(-0.5, len(places) - 0.5)
    key: dict[str, Any] = {"color": GREY, "marker": "o", "markersize": 4.5, "linestyle": "none"}
    if "theory" in rows and rows["theory"].notna().any():
        is_approximate = _is_approximate(rows)
        if (rows["theory"].notna() & ~is_approximate).any():
            name = "exact theory" if "theory_exact" in rows else "theory"
            handles.append(Line2D([], [], color=GREY, label=name, **_EXACT))
        if is_approximate.any():
            handles.append(Line2D([], [], color=GREY, label="approximate theory", **_APPROXIMATE))
    handles.append(Line2D([], [], label="simulation, 95% interval", **key))
    if not np.isfinite(rows["stderr"]).all():
        handles.append(Line2D([], [], markerfacecolor="white", label="no interval", **key))
    ax.legend(handles=handles, fontsize="small", labelspacing=0.2, edgecolor="0.8", framealpha=0.95)
