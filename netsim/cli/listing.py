"""What `netsim list` prints."""

import inspect

import estimators
import netsim
import policies
import scenarios
from netsim.cli.loading import built_ins
from netsim.metrics.builtin import BY_NAME
from netsim.model.component import Component


def list_built_ins() -> None:
    """Print each built-in with the first sentence of its description."""
    from rich.console import Console
    from rich.markup import escape
    from rich.table import Table

    groups = {
        "Scenarios": built_ins(scenarios, netsim.Scenario),
        "Policies": built_ins(policies, Component),
        "Sources in scenarios": built_ins(scenarios, netsim.Source),
        "Policies in scenarios": built_ins(scenarios, netsim.Policy),
        "Channels in scenarios": built_ins(scenarios, netsim.Channel),
        "Estimators": built_ins(estimators, Component),
        "Metrics": built_ins(netsim.metrics, netsim.Metric),
    }
    del groups["Metrics"]["Metric"]
    table = Table(box=None, show_header=False, pad_edge=False)
    for title, classes in groups.items():
        table.add_row(f"[bold]{title}")
        for name, cls in classes.items():
            shown = cls.name if issubclass(cls, netsim.Metric) and cls.name in BY_NAME else name
            about = (inspect.getdoc(cls) or "").partition("\n\n")[0]
            table.add_row(f"  {shown}", escape(" ".join(about.split())))
    Console(highlight=False).print(table)
