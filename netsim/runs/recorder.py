"""Keeps the trace of a run, in memory or in Parquet files."""

import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.base.errors import SettingError
from netsim.base.files import atomically, check_format, make_folder
from netsim.base.limits import require_memory
from netsim.metrics.metric import Slots
from netsim.model.blocks import Block
from netsim.runs.trace import BYTES_PER_ROW, observation_table, rows_per_slot, trace_table
from netsim.settings import Settings

TRACE_FORMAT = 1
TABLES = ("trace", "observations")

_FORMAT_KEY = b"netsim_trace_format"
_ROWS_PER_GROUP = 2**19
_LEAST_BYTES_ON_DISK_PER_ROW = 4


class Recorder:
    """Collects the chosen slots while it is entered. `tables` then holds frames or paths."""

    def __init__(
        self, settings: Settings, trace: Any, folder: str | Path | None, slots: int
    ) -> None:
        self.tables: dict[str, pd.DataFrame | Path] = {}
        self._settings = settings
        self._window = _window(trace, settings.slots, slots)
        rows = len(self._window) * rows_per_slot(settings)
        self._folder = None if folder is None else _checked_folder(folder, rows)
        if folder is None:
            size = rows * BYTES_PER_ROW + len(self._window) * 16
            remedy = (
                "trace a range of slots, track fewer nodes, or stream it to a folder (trace_to)"
            )
            require_memory(2 * size, f"A trace of {rows:,} rows", remedy)  # Joining copies it.

    def __enter__(self) -> None:
        self._pieces: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
        self._waiting = 0
        self._writers: dict[str, Any] = {}
        self._files = ExitStack()

    def add(self, block: Block, views: Mapping[str, Slots]) -> None:
        """Keep those slots of the block that were asked for."""
        window, stop = self._window, block.start + len(block.outcome)
        before = len(range(window.start, block.start, window.step))
        chosen = window[before : len(range(window.start, stop, window.step))]
        if not chosen:
            return
        rows = slice(chosen.start - block.start, chosen.stop - block.start, chosen.step)
        self._pieces["trace"].append(trace_table(self._settings, views, rows))
        self._pieces["observations"].append(observation_table(block, rows))
        self._waiting += len(self._pieces["trace"][-1])
        if self._folder and self._waiting >= _ROWS_PER_GROUP:
            self._flush()

    def __exit__(self, *failure: Any) -> None:
        if failure[0] is not None:
            self._files.__exit__(*failure)
            return
        with self._files:
            self._flush()

    def _flush(self) -> None:
        for name, pieces in self._pieces.items():
            if pieces:
                table = pd.concat(pieces, ignore_index=True)
                pieces.clear()
                self.tables[name] = (
                    self._write(name, table, self._folder) if self._folder else table
                )
        self._waiting = 0

    def _write(self, name: str, frame: pd.DataFrame, folder: Path) -> Path:
        import pyarrow as pa
        import pyarrow.parquet as pq

        path = folder / f"{name}.parquet"
        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        if name not in self._writers:
            schema = table.schema.with_metadata(
                {**table.schema.metadata, _FORMAT_KEY: str(TRACE_FORMAT)}
            )
            scratch = self._files.enter_context(atomically(path))
            writer = pq.ParquetWriter(scratch, schema, compression="zstd")
            self._writers[name] = self._files.enter_context(writer)
        self._writers[name].write_table(table)
        return path.resolve()


def read_table(path: Path) -> pd.DataFrame:
    """A streamed table, if it fits in memory."""
    import pyarrow.parquet as pq

    about = pq.read_metadata(path)
    check_format(int(about.metadata.get(_FORMAT_KEY, 0)), TRACE_FORMAT, path)
    remedy = "read a part with pandas.read_parquet(path, columns=..., filters=...)"
    require_memory(2 * about.num_rows * BYTES_PER_ROW, str(path), remedy)
    return pd.read_parquet(path)


def _window(trace: Any, fewest_slots: int, most_slots: int) -> range:
    if trace is True:
        return range(most_slots)
    if not isinstance(trace, range):
        raise SettingError(f"trace is {trace!r}; give True, False or a range of slots.")
    window = range(trace.start, min(trace.stop, most_slots), trace.step)
    if not (window and window.step > 0 and 0 <= window.start < fewest_slots):
        raise SettingError(
            f"trace is {trace!r}; give a rising range that starts within the run's slots, "
            f"0 to {fewest_slots - 1:,}."
        )
    return window


def _checked_folder(given: str | Path, rows: int) -> Path:
    folder = make_folder(given)
    for name in TABLES:
        if (path := folder / f"{name}.parquet").exists():
            raise SettingError(f"{path} exists; remove it, or choose another folder.")
    if rows * _LEAST_BYTES_ON_DISK_PER_ROW > shutil.disk_usage(folder).free:
        raise SettingError(f"A trace of {rows:,} rows will not fit in {folder}; trace fewer slots.")
    return folder
