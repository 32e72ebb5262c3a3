"""Running totals of each metric over consecutive batches of slots, in constant memory."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from netsim.base.errors import SettingError
from netsim.base.limits import require_memory
from netsim.metrics.metric import Events, Metric, Slots
from netsim.model.blocks import Lockstep
from netsim.numerics.jit import Array, kernel, reordered
from netsim.runs.receiver import NO_ESTIMATOR
from netsim.settings import Settings

BATCHES = 32


class Series(NamedTuple):
    """What a row of the summary is about."""

    metric: str
    estimator: str
    scope: str
    unit: str


class Totals(NamedTuple):
    """The sums of a metric's values and how many went in, indexed [..., batch]."""

    sums: Array
    counts: Array


class Batches:
    """Measures blocks. When a run is extended, neighbouring batches merge to make room."""

    def __init__(self, settings: Settings) -> None:
        self._warmup = self._stop = settings.warmup
        self._length = -(-(settings.slots - settings.warmup) // BATCHES)
        self._meters: dict[Series, Lockstep[Slots]] = {}
        self._sums: dict[Series, Array] = {}
        self._events: dict[Series, Array] = {}
        rows, tracked = list(settings.series()), len(settings.track)
        size = 8 * BATCHES * tracked * (len(rows) + 12)
        require_memory(size, f"Measuring {tracked:,} nodes", "track fewer")
        for metric, estimator in rows:
            series = _series(metric, estimator.name if estimator else NO_ESTIMATOR)
            self._meters[series] = Lockstep(metric.name, metric.measure_blocks)
            self._sums[series] = np.zeros((BATCHES, 1 if metric.scope == "network" else tracked))

    def add(self, start: int, views: Mapping[str, Slots]) -> None:
        """Measure a block that lies wholly before or after the end of the warm-up."""
        slots = len(views[NO_ESTIMATOR])
        self._stop = max(self._stop, start + slots)
        while self._stop - self._warmup > BATCHES * self._length:
            self._length *= 2
            for array in (*self._sums.values(), *self._events.values()):
                array[: BATCHES // 2], array[BATCHES // 2 :] = array[::2] + array[1::2], 0
        for series, meter in self._meters.items():
            values = meter.send(views[series.estimator])
            if start < self._warmup:
                continue
            sums = self._sums[series]
            if isinstance(values, Events):
                where = self._checked(series, values.where, slots) != 0
                events = self._events.setdefault(series, np.zeros_like(sums))
                _add_rows(where, start - self._warmup, self._length, events)
                values = np.where(where, self._checked(series, values.value, slots), 0)
            _add_rows(
                self._checked(series, values, slots), start - self._warmup, self._length, sums
            )

    def totals(self) -> dict[Series, Totals]:
        """The totals so far, indexed [tracked node, batch]."""
        edges = np.minimum(np.arange(BATCHES + 1) * self._length, self._stop - self._warmup)
        slots = np.diff(edges).astype(float)[:, None]
        for series, sums in self._sums.items():
            if np.isnan(sums).any():
                raise SettingError(
                    f"The metric {series.metric} gave NaN; to leave slots out, return "
                    "Events(value, where)."
                )
        return {
            series: Totals(sums.T, np.broadcast_to(self._events.get(series, slots), sums.shape).T)
            for series, sums in self._sums.items()
        }

    def _checked(self, series: Series, values: Any, slots: int) -> Array:
        array = np.asarray(values)
        shape = (slots,) if series.scope == "network" else (slots, self._sums[series].shape[1])
        if array.shape != shape or array.dtype.kind not in "biuf":
            raise SettingError(
                f"The metric {series.metric} gave {array.dtype} of shape {array.shape}; with "
                f"scope = {series.scope!r} it must give numbers of shape {shape}."
            )
        is_native = array.dtype in (np.bool_, np.int64)
        return np.ascontiguousarray(array, None if is_native else float).reshape(slots, -1)


def _series(metric: Metric, estimator: str) -> Series:
    return Series(metric.name, estimator, metric.scope, metric.unit)


@reordered
def _sum(values: Array) -> float:
    total = 0.0
    for at in range(len(values)):
        total += values[at, 0]
    return total


@kernel
def _add_rows(values: Array, offset: int, length: int, sums: Array) -> None:
    first = 0
    while first < len(values):
        batch = (offset + first) // length
        stop = min((batch + 1) * length - offset, len(values))
        rows, total = values[first:stop], sums[batch]
        if len(total) == 1:
            total[0] += _sum(rows)
        else:
            odd = len(rows) % 4
            for at in range(odd):
                for node in range(len(total)):
                    total[node] += rows[at, node]
            for at in range(odd, len(rows), 4):  # Four rows for each load and store of a total.
                a, b, c, d = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
                for node in range(len(total)):
                    # Without the JIT, a sum of two flags would be their "or".
                    total[node] += (1 * a[node] + b[node]) + (1 * c[node] + d[node])
        first = stop
