"""What each command does."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

import netsim
from netsim.base.errors import SettingError, unknown
from netsim.base.validate import as_tuple
from netsim.cli.errors import FAILED
from netsim.cli.folders import writing_to
from netsim.cli.loading import Given, defined_in, load_file, load_grid, load_scenario
from netsim.cli.values import parse_window
from netsim.contract.trial import SETTING_OF
from netsim.model.channel import receives
from netsim.runs.result import as_text, heading
from netsim.runs.sinks import read_parquet
from netsim.scenario import settings_of
from netsim.studies.grid import points_of
from netsim.studies.output import (
    SWEEP_FILES,
    SWEEP_FORMAT,
    as_json,
    save_result,
    save_table,
    strict_json,
    versioned,
    write_csv,
)
from netsim.studies.table import findings_at

_RUN_FILES = (
    *("run.json", "summary.csv", "summary.parquet", "per_node.parquet"),
    *("trace.parquet", "observations.parquet", "deliveries.parquet", "timeline.png"),
)
_SWEEP_FILES = (*SWEEP_FILES, "sweep_*.png", "sweep_*.pdf")
_PLOTTED_SLOTS = 500
_HOLDERS = tuple(SETTING_OF.values())


def run(
    given: Given,
    options: dict[str, Any],
    trace: bool,
    window: str | None,
    json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Simulate, print the summary and, if asked, save everything."""
    build, keywords, _ = load_scenario(given)
    scenario = build(**keywords)
    traced = parse_window(window) if window else trace
    if out is None:
        result = scenario.run(trace=traced, **options)
        _print_result(result, json)
        if traced and not json:
            print(f"\n{result.trace}\nUse --out DIR to keep the trace.")
        return
    settings = settings_of(scenario)
    start = traced.start if isinstance(traced, range) else settings.warmup
    plotted = range(start, start + _PLOTTED_SLOTS)
    with writing_to(out, _RUN_FILES, force) as folder:
        result = scenario.run(trace=traced or plotted, trace_to=folder, **options)
        save_result(result, folder)
    # Drawing and printing come last, so that no fault of theirs costs the results.
    _plot_run(out.expanduser(), plotted, int(settings.track[0]))
    _print_result(result, json)
    print(f"Saved in {out}; the plot is {out / 'timeline.png'}.", file=sys.stderr)


def _plot_run(folder: Path, slots: range, node: int) -> None:
    in_window = [("slot", ">=", slots.start), ("slot", "<", slots.stop)]
    figure = off_screen().timeline(
        read_parquet(folder / "trace.parquet", filters=[*in_window, ("node", "==", node)]),
        read_parquet(folder / "observations.parquet", filters=in_window),
        deliveries=read_parquet(folder / "deliveries.parquet", filters=in_window),
    )
    off_screen().save(figure, folder / "timeline.png")


def _print_result(result: netsim.Result, json: bool) -> None:
    # The warnings have gone to the standard error already.
    print(as_json(result) if json else f"{heading(result)}\n{as_text(result.summary)}", flush=True)


def predict(given: Given, axes: list[str], json: bool) -> None:
    """Print the theory, at each point if there is a grid."""
    scenario, grid, _ = load_grid(given, axes)
    tables = []
    for point in findings_at(scenario, points_of(grid, 1)):
        rows, cells = netsim.predict(point.scenario), {axis: point.cell(axis) for axis in grid}
        tables.append(pd.concat([pd.DataFrame(cells, rows.index), rows], axis=1))
    table = pd.concat(tables, ignore_index=True)
    print(strict_json(table) if json else as_text(table, digits=7))


def sweep(
    given: Given,
    axes: list[str],
    options: dict[str, Any],
    scheduler: str | None,
    json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Sweep, and print and save what finished even if some runs failed."""
    scenario, grid, _ = load_grid(given, axes)
    target, overrides = given.target, given.overrides
    failure = None
    with writing_to(out, _SWEEP_FILES, force) if out else nullcontext() as folder:
        try:
            with cluster(scheduler) as client:
                table = netsim.sweep(scenario, grid, executor=client, **options)
        except netsim.SweepError as error:
            table, failure = error.table, error
        about = {"scenario": target, "set": overrides, "over": axes}
        report = versioned(SWEEP_FORMAT, about | {**table.attrs, "table": table})
        if folder:
            save_table(table, report, folder, SWEEP_FILES)
    if out:
        _plot_sweep(table.drop_duplicates(), out.expanduser())  # A grid may list a point twice.
    title = "{}: seed {seed}, tracking {tracked}".format(target, **table.attrs)
    print(report if json else f"{title}\n{as_text(table)}")
    if failure:
        print(f"Error: {failure}", file=sys.stderr)
        sys.exit(FAILED)


def _plot_sweep(table: pd.DataFrame, folder: Path) -> None:
    for metric in table["metric"].unique():
        ax = off_screen().sweep(table, metric=metric)
        for ending in ("png", "pdf"):
            off_screen().save(
                ax, folder / f"sweep_{re.sub(r'[^A-Za-z0-9]', '_', metric)[:80]}.{ending}"
            )


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at this address, if there is one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SettingError('--scheduler needs Dask; in a clone, pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(
            f"No Dask scheduler answers at {address} ({error}); start one."
        ) from None
    with client:
        yield client


def check(target: str) -> None:
    """Check the plug-in that is named, or else each that the file defines, but for its metrics."""
    module, name = load_file(target)
    kinds = tuple(kind for kind in SETTING_OF if name or kind is not netsim.Metric)
    classes = defined_in(module, kinds)
    if name and name not in classes:
        raise unknown("plug-in", name, classes)
    if not classes:
        raise SettingError(
            f"{target} has no subclass of Source, Policy, Channel or Estimator to check. "
            f"Name a metric, as in {target}:MyMetric."
        )
    has_failed = False
    for cls in [classes[name]] if name else classes.values():
        try:
            verdict = "passes: " + "; ".join(netsim.check(*_example(module, cls)))
        except (netsim.CheckError, SettingError) as error:
            has_failed, verdict = True, str(error)
        print(f"{cls.__name__}: {verdict}", flush=True)
    if has_failed:
        sys.exit(FAILED)


def _example(module: ModuleType, cls: type) -> tuple[Any, netsim.Scenario | None]:
    """An instance that the file has made, as it shows suitable parameters, or else the class. With
    it the scenario that holds it, if it is a metric or may need that source or channel."""
    held = list(vars(module).values())
    scenarios = [value for value in held if isinstance(value, netsim.Scenario)]
    for scenario_class in defined_in(module, netsim.Scenario).values():
        with suppress(Exception):  # It may lack a setting, or have the very fault that we look for.
            scenarios.append(scenario_class())
        held += [v for name in _HOLDERS for v in as_tuple(getattr(scenario_class, name, ()))]
    for scenario in scenarios:
        found = [
            v for name in _HOLDERS for v in as_tuple(getattr(scenario, name)) if type(v) is cls
        ]
        network = settings_of(scenario).network
        is_unusual = network.states != 2 or receives(network.channel)
        if found and (is_unusual or issubclass(cls, netsim.Metric)):
            return found[0], scenario
        held += found
    return next((value for value in held if type(value) is cls), cls), None


def paper(out: Path, seed: int, effort: float, workers: int | None, force: bool) -> None:
    """Draw the paper's figures, and print which of its claims hold."""
    if not 0 < effort < math.inf:
        raise SettingError(f"--effort is {effort}; give a number above 0.")
    off_screen()
    from rich.console import Console
    from rich.table import Table

    from netsim.cli.paper import claims, figures

    patterns = [f"{name}.{ending}" for name in figures.NAMES for ending in ("png", "pdf", "csv")]
    with writing_to(out, [*patterns, "claims.csv"], force) as folder:
        tables = figures.draw_all(folder, seed, effort, workers)
        verdicts = claims.judge(tables)
        write_csv(verdicts, folder / "claims.csv")
    table = Table(*verdicts.columns, show_lines=True)
    for row in verdicts.itertuples(index=False):
        table.add_row(row.claim, "yes" if row.holds else "NO", row.numbers)
    print(f"Saved {len(figures.NAMES)} figures in {out}.")
    Console(highlight=False, markup=False).print(table)


def off_screen() -> Any:
    """The plots, drawn off screen."""
    import matplotlib

    matplotlib.use("agg")
    return netsim.plots
