"""What tells series apart, and how figures are saved."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns

from netsim.base.files import make_folder

_COLOURBLIND = sns.color_palette("colorblind")
PALETTE = [_COLOURBLIND[at] for at in (0, 3, 2, 4, 1, 9, 5, 7)]
GREY = "0.25"

# Their numbers share no factor, so no two of the first 77 series have both alike.
_MARKERS = "os^DvP<X>*h"
_DASHES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (2, 3)))
_MARKER_SIZES = {"o": 6.5, "s": 3.9, "^": 3.6, "D": 3.4, "*": 6}  # They nest where they coincide.


def look_of(series: int, colour: int | None = None) -> dict[str, Any]:
    """Each series has its own marker and dashes. Markers are open, so that none hides another."""
    marker = _MARKERS[series % len(_MARKERS)]
    return {
        "color": PALETTE[(series if colour is None else colour) % len(PALETTE)],
        "linestyle": _DASHES[series % len(_DASHES)],
        "linewidth": 1.1,
        "marker": marker,
        "markersize": _MARKER_SIZES.get(marker, 4.6),
        "markerfacecolor": "none",
        "markeredgewidth": 0.7,
    }


def save(figure: Any, path: str | Path) -> None:
    """Save a figure, or that of some axes, at its own size. A PDF embeds TrueType fonts, as
    publishers ask, and an image has 300 dots an inch."""
    with plt.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        make_folder(Path(path).parent)
        figure.figure.savefig(path, dpi=300)
