"""Runs a scenario over a grid of settings."""

import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from netsim.base.errors import NetsimWarning, SettingError, warn
from netsim.base.progress import progress_bar
from netsim.base.validate import check_count
from netsim.numerics.jit import allows_underflow
from netsim.numerics.streams import choose_seed
from netsim.runs.calibration import partings_in
from netsim.runs.result import describe_track
from netsim.runs.simulate import Plan, check_engine
from netsim.runs.stopping import Precision
from netsim.runs.summary import Sample, summarise
from netsim.scenario import Scenario, as_scenario, own_settings, settings_of
from netsim.studies.grid import describe_point, points_of, replication_seed
from netsim.studies.pickling import Needs
from netsim.studies.record import Record, run_once
from netsim.studies.store import Identity, Store
from netsim.studies.table import Finding, mark_namesakes, table_of, warnings_of
from netsim.studies.workers import Failed, Job, Workers
from netsim.theory.prediction import about_regimes, predict_rows
from netsim.user_code.fingerprint import Fingerprint
from netsim.user_code.libraries import Stamp, Stamps

_RUNS_THAT_NEED_NO_BATCHES = 100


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
    one interval, and `theory` adds the value that `predict` gives and whether it is exact. The work
    goes to `workers` local processes, by default one per core, or to a `concurrent.futures`
    executor or Dask client. With a `store`, finished runs are saved there and never computed twice.
    The frame's `attrs["seeds"]` are the seeds of the replications, which are the same at every
    point, and `attrs["tracked"]` says which nodes its rows cover.
    """
    replications = check_count("replications", replications, 1)
    root = None if seed is None else choose_seed(seed)
    pool, engine = Workers(workers, executor), check_engine(engine)
    is_class = isinstance(scenario, type) and issubclass(scenario, Scenario)
    build: Any = scenario if is_class else as_scenario(scenario).replace
    points = []
    for changes in points_of(grid, replications):
        try:
            points.append(Finding(changes, variant := build(**changes)))
            if precision is not None or max_slots is not None:
                Precision.of(settings_of(variant), precision, max_slots)
        except SettingError as error:
            raise SettingError(f"At {describe_point(changes)}: {error}") from None

    mark_namesakes(points)
    folder = None if store is None else Store(store)
    if root is None:
        root = folder.seed() if folder else choose_seed(None)
    seeds = [replication_seed(root, number) for number in range(replications)]
    total = len(points) * (replications + bool(theory))
    with progress_bar(total, "run", progress) as bar:
        study = _Study(seeds, engine, precision, max_slots, theory, folder, bar, pool.is_inline)
        pool.run((job for point in points for job in study.jobs(point)), total)

    table = table_of(points, theory)
    table.attrs.update(seed=root, seeds=tuple(seeds), tracked=" or ".join(study.tracked))
    for reason, count in folder.recomputed.items() if folder else ():
        warn(NetsimWarning(f"Stored runs were computed again ({count:,}), as {reason}."))
    for package in sorted(study.stamps.outdated):
        cause = f"The package {package} has changed on disk since Python started"
        effect = "its old code may have run, and the store was not used for those runs"
        warn(NetsimWarning(f"{cause}, so {effect}. Restart Python."))
    for warning in warnings_of(points):
        warn(warning)
    if study.failures:
        raise SweepError(table, sorted(study.failures, key=lambda f: (f.point, f.seed or 0)))
    return table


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
    tracked: dict[str, None] = field(default_factory=dict)
    samples: dict[int, dict[int, Sample]] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)

    def jobs(self, point: Finding) -> Iterator[Job]:
        settings = settings_of(point.scenario)
        goal = Precision.of(settings, self.precision, self.max_slots)
        code = {part: Fingerprint(value) for part, value in settings.plug_ins().items()}
        libraries = self._libraries(code.values())
        identity = Identity.of(settings, goal, code, libraries)
        identity.settings.update(point.marked_cells())
        self.tracked[describe_track(identity.settings["track"])] = None
        store = None if self.stamps.outdated & libraries.keys() else self.store
        needs = Needs([*code.values()], libraries, self.name)
        for replication, seed in enumerate(self.seeds):
            if store and (record := store.find(identity, seed)):
                self._pool(point, replication, record)
                continue
            work = partial(run_once, settings, Plan(seed, self.engine, goal))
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
        self,
        point: Finding,
        identity: Identity,
        store: Store | None,
        replication: int,
        outcome: Any,
    ) -> None:
        seed = self.seeds[replication]
        if isinstance(outcome, Failed):
            self._fail(point, identity, seed, outcome)
            return
        if store and outcome.is_repeatable:
            about = {"scenario": type(point.scenario).__name__, "replication": replication}
            about["settings"] = own_settings(point.scenario) | point.marked_cells()
            store.save(identity, seed, outcome, about)
        self._pool(point, replication, outcome)

    def _finish_theory(self, point: Finding, identity: Identity, outcome: Any) -> None:
        if isinstance(outcome, Failed):
            self._fail(point, identity, None, outcome)
            return
        point.theory = [(value, is_exact) for _, _, value, _, is_exact in outcome]
        for warning in about_regimes(outcome):
            point.note(warning)
        self.bar.update()

    def _fail(self, point: Finding, identity: Identity, seed: int | None, failed: Failed) -> None:
        self.failures.append(Failure(str(point), identity.settings, seed, failed.traceback))
        self.bar.update()

    def _pool(self, point: Finding, replication: int, record: Record) -> None:
        series, sums, counts, evidence = record.sample
        if len(self.seeds) >= _RUNS_THAT_NEED_NO_BATCHES:
            sums, counts = (array.sum(axis=1, keepdims=True) for array in (sums, counts))
        samples = self.samples.setdefault(id(point), {})
        series = next(iter(samples.values()), record.sample).series  # One copy will do.
        samples[replication] = Sample(series, sums, counts, evidence)
        for text in record.warnings:
            point.note(NetsimWarning(text))
        if len(samples) == len(self.seeds):
            del self.samples[id(point)]
            point.rows, doubts = summarise([samples[at] for at in range(len(self.seeds))])
            for doubt in (*doubts, *map(NetsimWarning, partings_in(point.rows))):
                point.note(doubt)
        self.bar.update()
