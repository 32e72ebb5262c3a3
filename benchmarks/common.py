"""The work that is measured, and how a line of the report is printed."""

import platform
from pathlib import Path

from estimators import Myopic
from netsim import MarkovSource, Scenario
from policies import Reactive


class Work(Scenario):
    """Reactive nodes at the load of M = 250, q01 = 0.001, q10 = 0.01, whatever their number."""

    nodes = 250
    policy = Reactive()
    estimators = (Myopic(),)
    metrics = ("see", "aoi", "error")
    track = 0

    @property
    def source(self) -> MarkovSource:
        return MarkovSource(q01=0.25 / self.nodes, q10=2.5 / self.nodes)


def machine() -> str:
    """The processor and the Python that the figures belong to."""
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, Python {platform.python_version()}"


def report(case: str, measured: str, target: str = "", is_met: bool | None = None) -> None:
    """Print one line."""
    verdict = {True: "met", False: "MISSED", None: ""}[is_met]
    print(f"{case:<46} {measured:<52} {target:<14} {verdict}", flush=True)
