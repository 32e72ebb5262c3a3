"""The distribution of the entropy, and its course from the prior."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from netsim.base.errors import SettingError
from netsim.plots.style import PALETTE, axes_for, axis_label


def entropy_distribution(
    distribution: pd.DataFrame,
    trace: pd.DataFrame | None = None,
    *,
    bins: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Draw `theory.entropy_distribution` against a histogram of one estimator's trace."""
    ax, edges = axes_for(ax), np.linspace(0, 1, bins + 1)
    if trace is not None:
        rows = trace.dropna(subset="see")
        if rows["estimator"].nunique() != 1:
            raise SettingError("The trace must have the entropy of one estimator; select its rows.")
        look = {"color": PALETTE[0], "alpha": 0.45, "edgecolor": "white", "label": "simulation"}
        sns.histplot(x=rows["see"].clip(0, 1), bins=edges, stat="probability", ax=ax, **look)
    mass, _ = np.histogram(
        distribution["see"].clip(0, 1), edges, weights=distribution["probability"]
    )
    ax.stairs(mass, edges, color=PALETTE[1], linewidth=1.5, label="density evolution", zorder=3)
    ax.set(xlabel=axis_label("see"), ylabel="Probability")
    ax.legend(fontsize="small", frameon=False)
    return ax


def entropy_course(course: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw `theory.entropy_course`: the mean, and the band from the 10% to the 90% quantile."""
    ax = axes_for(ax)
    band = course["slot"], course["q10"], course["q90"]
    ax.fill_between(*band, color=PALETTE[0], alpha=0.2, linewidth=0, label="10% to 90% of runs")
    ax.plot(course["slot"], course["mean"], color=PALETTE[0], label="mean")
    ax.set(xlabel=axis_label("slot"), ylabel=axis_label("see"))
    ax.legend(fontsize="small", frameon=False)
    return ax
