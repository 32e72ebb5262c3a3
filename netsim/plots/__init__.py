"""Figures from netsim's frames. Each function takes `ax=` and returns a Matplotlib object."""

from netsim.plots.curves import sweep
from netsim.plots.entropy import entropy_course, entropy_distribution
from netsim.plots.style import save
from netsim.plots.timelines import timeline

__all__ = ["entropy_course", "entropy_distribution", "save", "sweep", "timeline"]
