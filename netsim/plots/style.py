"""What the figures share: colours, labels and how they are saved."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.axes import Axes

from netsim.base.files import make_folder

_COLOURBLIND = sns.color_palette("colorblind")
PALETTE = [_COLOURBLIND[at] for at in (0, 3, 2, 4, 1, 9, 5, 7)]
GREY = "0.25"

_LABELS = {
    "see": "State estimation entropy [bits]",
    "error": "Error probability",
    "log_loss": "Log loss [bits]",
    "aoii": "Age of incorrect information [slots]",
    "aoi": "Age of information [slots]",
    "peak_aoi": "Peak age of information [slots]",
    "throughput": "Throughput [packets/slot]",
    "load": "Load [packets/slot]",
    "age_violation": "Probability of an age violation",
    "missed_visits": "Share of visits missed",
    "nodes": "Number of nodes, $M$",
    "slot": "Time [slots]",
    "slots": "Run length [slots]",
    "q01": "Transition probability $q_{01}$",
    "q10": "Transition probability $q_{10}$",
    "erasure": "Erasure probability",
    "alpha": r"Access probability $\alpha$",
}


def axis_label(name: str) -> str:
    """A metric or a setting in words, with its unit."""
    return _LABELS.get(name.rpartition(".")[2], literal(name))


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def axes_for(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones that fit a paper's column."""
    if ax is None:
        _, ax = plt.subplots(figsize=(5.4, 3.8), layout="constrained")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    sns.despine(ax=ax)
    return ax


def save(figure: Any, path: str | Path) -> None:
    """Save a figure, or that of some axes. A PDF embeds TrueType fonts, as publishers ask."""
    with plt.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        make_folder(Path(path).parent)
        figure.figure.savefig(path, dpi=150)
