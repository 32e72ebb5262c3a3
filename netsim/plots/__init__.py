"""Figures from netsim's frames, in one style that suits a journal.

Each function returns a Matplotlib object. `labels` renames anything that it shows, `width` is
"column", "page" or a number of inches, and `ax` gives it axes of your own to draw on.
"""

from netsim.plots.curves import sweep
from netsim.plots.distributions import detection, tails
from netsim.plots.entropy import entropy_course, entropy_distribution
from netsim.plots.recordings import holding_times, recording
from netsim.plots.style import save
from netsim.plots.timelines import timeline

__all__ = [
    "detection",
    "entropy_course",
    "entropy_distribution",
    "holding_times",
    "recording",
    "save",
    "sweep",
    "tails",
    "timeline",
]
