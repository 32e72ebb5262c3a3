"""Runs a scenario over a grid of settings."""

import math
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.base.errors import NetsimWarning, SettingError, warn
from netsim.base.progress import progress_bar
from netsim.base.validate import ROUNDING, check_count
from netsim.model.component import label
from netsim.numerics.jit import allows_underflow
from netsim.numerics.streams import choose_seed
from netsim.runs.simulate import check_engine
from netsim.runs.stopping import Precision
from netsim.runs.summary import COLUMNS, Row, Sample, summarise
from netsim.scenario import Scenario, as_scenario, own_settings, settings_of
from netsim.studies.grid import Point, axes_of, describe_point, points_of, replication_seed
from netsim.studies.parcels import Needs
from netsim.studies.record import Record, run_once
from netsim.studies.store import Identity, Store
from netsim.studies.workers import Failed, Job, Workers
from netsim.theory.prediction import predict_rows
from netsim.user_code.fingerprint import Fingerprint
from netsim.user_code.libraries import Stamp, Stamps

_RUNS_THAT_NEED_NO_BATCHES = 100
_WARNINGS_SHOWN = 5


class Failure(NamedTuple):
    """A run that raised. The seed is None if it was the point's theory."""

    point: str
    settings: dict[str, Any]
    seed: int | None
    traceback: str


class SweepError(RuntimeError):
    """Some runs failed. `table` has the points that are whole, and `failures` what went wrong."""

    def __init__(self, table: pd.DataFrame, failures: list[Failure]) -> None:
        super().__init__(table, failures)
        self.table, self.failures = table, failures

    def __str__(self) -> str:
        by_cause: dict[str, list[str]] = {}
        for point, _, seed, traceback in self.failures:
            run = f"{point}, {'theory' if seed is None else f'seed={seed}'}"
            by_cause.setdefault(traceback, []).append(f"Failed: {run}")
        reports = ["\n".join([*runs[:20], cause]) for cause, runs in list(by_cause.items())[:10]]
        heading = f"Runs failed ({len(self.failures):,}); the other points are in the table."
        return "\n".join([heading, *reports])


@allows_underflow
def sweep(
    scenario: Scenario | type[Scenario],
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]],
    replications: int = 1,
    seed: int | None = None,
    theory: bool = False,
    workers: int | None = None,
    executor: Any = None,
    store: str | Path | None = None,
    *,
    engine: str = "auto",
    precision: float | Mapping[str, float] | None = None,
    max_slots: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate each point of the grid, and return the axes followed by the summary's columns.

    The grid is a dict of lists, for their product, or a list of dicts. Replications are pooled into
    one interval, and `theory` adds the column that `predict` gives. The work goes to `workers`
    local processes, by default one per core, or to a `concurrent.futures` executor or Dask client.
    With a `store`, finished runs are saved there and never computed twice. The frame's
    `attrs["seeds"]` are the seeds of the replications, which are the same at every point.
    """
    replications = check_count("replications", replications, 1)
    root = None if seed is None else choose_seed(seed)
    pool, engine = Workers(workers, executor), check_engine(engine)
    is_class = isinstance(scenario, type) and issubclass(scenario, Scenario)
    build: Any = scenario if is_class else as_scenario(scenario).replace
    points = []
    for changes in points_of(grid, replications):
        try:
            points.append(_Point(changes, variant := build(**changes)))
            if precision is not None or max_slots is not None:
                Precision.of(settings_of(variant), precision, max_slots)
        except SettingError as error:
            raise SettingError(f"At {describe_point(changes)}: {error}") from None

    folder = None if store is None else Store(store)
    if root is None:
        root = folder.seed() if folder else choose_seed(None)
    seeds = [replication_seed(root, number) for number in range(replications)]
    total = len(points) * (replications + bool(theory))
    with progress_bar(total, "run", progress) as bar:
        study = _Study(seeds, engine, precision, max_slots, theory, folder, bar, pool.is_inline)
        pool.run((job for point in points for job in study.jobs(point)), total)

    table = _table(points, theory)
    table.attrs.update(seed=root, seeds=tuple(seeds))
    for reason, count in folder.recomputed.items() if folder else ():
        warn(NetsimWarning(f"Stored runs were computed again ({count:,}), as {reason}."))
    for package in sorted(study.stamps.outdated):
        effect = "this process may run its old code, and the store was not used for those runs"
        warn(
            NetsimWarning(
                f"The package {package} has changed on disk, so {effect}. Restart Python."
            )
        )
    _warn_about(points)
    if study.failures:
        raise SweepError(table, sorted(study.failures, key=lambda f: (f.point, f.seed or 0)))
    return table


@dataclass(slots=True)
class _Point:
    changes: Point
    scenario: Scenario
    samples: dict[int, Sample] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    theory: list[float] = field(default_factory=list)
    warnings: dict[str, type[NetsimWarning]] = field(default_factory=dict)


@dataclass
class _Study:
    """Turns points into jobs, and their outcomes into rows."""

    seeds: list[int]
    engine: str
    precision: Any
    max_slots: int | None
    theory: bool
    store: Store | None
    bar: Any
    is_inline: bool
    name: str = field(default_factory=secrets.token_hex)
    stamps: Stamps = field(default_factory=Stamps)
    failures: list[Failure] = field(default_factory=list)

    def jobs(self, point: _Point) -> Iterator[Job]:
        settings = settings_of(point.scenario)
        goal = Precision.of(settings, self.precision, self.max_slots)
        code = {part: Fingerprint(value) for part, value in settings.plug_ins().items()}
        libraries = self._libraries(code.values())
        identity = Identity.of(settings, goal, code, libraries)
        store = None if self.stamps.outdated & libraries.keys() else self.store
        needs = Needs([*code.values()], libraries, self.name)
        for replication, seed in enumerate(self.seeds):
            if store and (record := store.find(identity, seed)):
                self._pool(point, replication, record)
                continue
            work = partial(run_once, settings, seed, self.engine, goal)
            yield Job(work, needs, partial(self._finish, point, identity, store, replication))
        if self.theory:
            finish = partial(self._finish_theory, point, identity)
            yield Job(partial(predict_rows, settings), needs, finish)

    def _libraries(self, code: Iterable[Fingerprint]) -> dict[str, Stamp]:
        """Reading the packages takes a moment, and only a store or a worker calls for it."""
        if self.is_inline and not self.store:
            return {}
        return self.stamps.of(name for part in code for name in part.libraries)

    def _finish(
        self, point: _Point, identity: Identity, store: Store | None, replication: int, outcome: Any
    ) -> None:
        seed = self.seeds[replication]
        if isinstance(outcome, Failed):
            self._fail(point, identity, seed, outcome)
            return
        if store and outcome.is_repeatable:
            about = {"scenario": type(point.scenario).__name__, "replication": replication}
            about["settings"] = own_settings(point.scenario)
            store.save(identity, seed, outcome, about)
        self._pool(point, replication, outcome)

    def _finish_theory(self, point: _Point, identity: Identity, outcome: Any) -> None:
        if isinstance(outcome, Failed):
            self._fail(point, identity, None, outcome)
            return
        point.theory = [value for _, _, value, _, _ in outcome]
        self.bar.update()

    def _fail(self, point: _Point, identity: Identity, seed: int | None, failed: Failed) -> None:
        where = describe_point(point.changes)
        self.failures.append(Failure(where, identity.settings, seed, failed.traceback))
        self.bar.update()

    def _pool(self, point: _Point, replication: int, record: Record) -> None:
        series, sums, counts, evidence = record.sample
        if len(self.seeds) >= _RUNS_THAT_NEED_NO_BATCHES:
            sums, counts = (array.sum(axis=1, keepdims=True) for array in (sums, counts))
        series = next(iter(point.samples.values()), record.sample).series  # One copy will do.
        point.samples[replication] = Sample(series, sums, counts, evidence)
        if len(point.warnings) < _WARNINGS_SHOWN:
            point.warnings |= dict.fromkeys(record.warnings, NetsimWarning)
        if len(point.samples) == len(self.seeds):
            point.rows, doubts = summarise([point.samples[at] for at in range(len(self.seeds))])
            point.warnings |= {str(doubt): type(doubt) for doubt in doubts}
            point.samples = {}
        self.bar.update()


def _table(points: list[_Point], theory: bool) -> pd.DataFrame:
    axes = axes_of([point.changes for point in points])
    rows = []
    for point in points:
        cells = [label(_value(point, axis)) for axis in axes]
        for at, row in enumerate(point.rows):
            predicted = point.theory[at : at + 1] or [float("nan")] if theory else []
            rows.append((*cells, *row, *predicted))
    return pd.DataFrame(rows, columns=[*axes, *COLUMNS, *["theory"] * bool(theory)])


def _value(point: _Point, axis: str) -> Any:
    """The value as the scenario has cleaned it. A point in a list of dicts may leave it out."""
    value: Any = point.scenario
    for name in axis.split("."):
        value = getattr(value, name, None)
    given = point.changes.get(axis, value)
    are_numbers = all(isinstance(each, int | float | np.number) for each in (given, value))
    is_cleaned = are_numbers and math.isclose(given, value, rel_tol=1e-6, abs_tol=ROUNDING)
    return value if is_cleaned else given


def _warn_about(points: list[_Point]) -> None:
    """The first few warnings of each class, with the points that they concern."""
    by_class: dict[type[NetsimWarning], dict[str, list[Point]]] = {}
    for point in points:
        for text, kind in point.warnings.items():
            by_class.setdefault(kind, {}).setdefault(text, []).append(point.changes)
    for kind, texts in by_class.items():
        for text, (first, *others) in list(texts.items())[:_WARNINGS_SHOWN]:
            more = f" and {len(others):,} more points" if others else ""
            warn(kind(f"At {describe_point(first)}{more}: {text}"))
        if len(texts) > _WARNINGS_SHOWN:
            warn(kind(f"{len(texts) - _WARNINGS_SHOWN:,} more such warnings are not shown."))
