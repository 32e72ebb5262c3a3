"""Runs the estimators over a table of observations."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netsim.base.errors import SettingError, closest, unknown, warn
from netsim.base.limits import require_memory
from netsim.model.blocks import Block, Deliveries
from netsim.model.channel import IDLE, LOGGED_OUTCOMES, SINGLETON, UNKNOWN, receives
from netsim.model.memory import first_memory
from netsim.numerics.jit import Array
from netsim.runs.trace import DELIVERY_COLUMNS, bytes_per_row, rows_per_slot, trace_table
from netsim.runs.tracking import Tracking, block_length
from netsim.settings import Settings
from netsim.user_code.references import attributes_of, names_used_by

_COLUMNS = ("slot", "outcome", "sender", "value")
_CLOCK_NAME = re.compile(r"slot|time|clock|tick|\bdate|^(t|ts|asn|sfn)$")


def replay(settings: Settings, frame: pd.DataFrame, gaps: str, deliveries: Any) -> pd.DataFrame:
    """The columns of a trace that need no ground truth."""
    if gaps not in ("error", "idle", "unknown"):
        raise unknown("value of gaps", gaps, ("error", "idle", "unknown"))
    log = _Log(frame)
    outcome = log.outcomes()
    slots = log.slots(may_skip=gaps != "error")
    if deliveries is None:
        _require_fresh_packets(settings)
        sender, value = log.packets(outcome == SINGLETON, settings)
        listed = Deliveries.of_fresh(0, sender, value)
        listed = listed._replace(slot=slots[listed.slot], stamp=slots[listed.slot])
    else:
        listed = _Log(deliveries, DELIVERY_COLUMNS).deliveries(
            slots[outcome == SINGLETON], settings
        )
        listed = listed._replace(is_news=_is_news(listed, slots[0] - settings.network.initial_age))
    first, count = int(slots[0]), int(slots[-1] - slots[0]) + 1
    size = 2 * count * rows_per_slot(settings) * bytes_per_row(settings)
    require_memory(size, f"Replaying {count:,} slots", "replay fewer, or track fewer nodes")

    tracking = Tracking(replace(settings, network=replace(settings.network, faithful=False)))
    pieces = []
    for start in range(first, first + count, longest := block_length(settings)):
        length = min(longest, first + count - start)
        rows, packets = (
            slice(*np.searchsorted(each, [start, start + length])) for each in (slots, listed.slot)
        )
        block = Block.idle(start, length, len(settings.track), settings.network)
        block.outcome[:] = UNKNOWN if gaps == "unknown" else IDLE
        block.outcome[slots[rows] - start] = outcome[rows]
        block = block.delivering([column[packets] for column in listed])
        table = trace_table(settings, tracking.see(block), slice(None))
        pieces.append(table.drop(columns=["state", "error"]))
    for warning in tracking.warnings():
        warn(warning)
    return pd.concat(pieces, ignore_index=True)


def _require_fresh_packets(settings: Settings) -> None:
    channel = settings.network.channel
    may_keep_packets = receives(channel) and attributes_of(first_memory(channel, settings.nodes))
    if may_keep_packets or any(
        "carry" in names_used_by(type(p)) for p in settings.network.policies.kinds
    ):
        raise SettingError(
            "Packets may hold old samples in this scenario, and the table does not say how old. "
            "Pass deliveries= too: result.deliveries, or a table of slot, sender, value and stamp."
        )


def _is_news(listed: Deliveries, first_stamps: Array) -> Array:
    newest = pd.Series(listed.stamp).groupby(listed.sender).cummax().to_numpy()
    return listed.stamp >= np.maximum(newest, first_stamps[listed.sender])


class _Log:
    """A user's table, read with a tolerance for case and spaces, and with none for guesses."""

    def __init__(self, frame: Any, needed: tuple[str, ...] = _COLUMNS) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise SettingError(
                f"replay was given a {type(frame).__name__}; it needs a DataFrame, such as "
                "pandas.read_csv(path), or result.observations from a run with trace=True."
            )
        if _plain(frame.index.name) == "slot" and "slot" not in map(_plain, frame.columns):
            frame = frame.reset_index()
        self._frame = frame.set_axis([_plain(name) for name in frame.columns], axis=1)
        names = list(self._frame.columns)
        for name in needed:
            near = closest(name, set(names) - set(needed), cutoff=0.8)
            is_optional = name == "slot" and needed is _COLUMNS and not near
            if names.count(name) > 1 or (name not in names and not is_optional):
                raise SettingError(
                    f"The table needs one column {name!r}, and has {list(frame.columns)}; rename "
                    "a column, or check the separator and the header row."
                )
        if frame.empty and needed is _COLUMNS:
            raise SettingError("The table has no rows; give at least one slot.")

    def outcomes(self) -> Array:
        """The code of each row's outcome."""
        which, words = pd.factorize(self._frame["outcome"], use_na_sentinel=False)
        codes = {outcome.value: outcome.code for outcome in LOGGED_OUTCOMES}
        outcome = np.array([codes.get(_plain(word), -1) for word in words])[which]
        self._refuse("outcome", outcome < 0, 'it must be "idle", "singleton" or "collision"')
        return outcome

    def packets(self, has_packet: Array, settings: Settings) -> tuple[Array, Array]:
        """The sender and value of each row, as a block holds them."""
        nodes, states = settings.nodes, settings.network.states
        sender, value = self._numbers("sender"), self._numbers("value")
        is_node = (sender >= 0) & (sender < nodes) & (sender % 1 == 0)
        remedy = f"it must be a node from 0 to {nodes - 1}"
        remedy += ", unless you pass deliveries=" * receives(settings.network.channel)
        self._refuse("sender", has_packet & ~is_node, remedy)
        is_state = np.isin(value, range(states)) if states else np.isfinite(value)
        remedy = "0 or 1" if states == 2 else f"from 0 to {states - 1}" if states else "a number"
        self._refuse("value", has_packet & ~is_state, f"it must be {remedy}")
        self._refuse("sender", ~has_packet & (sender >= 0), "leave it empty outside a singleton")
        return np.where(has_packet, sender, -1).astype(np.int32), np.where(has_packet, value, -1)

    def deliveries(self, singletons: Array, settings: Settings) -> Deliveries:
        """The rows as deliveries, which must be those of these slots. All count as news."""
        everywhere = np.ones(len(self._frame), bool)
        sender, value = self.packets(everywhere, settings)
        slot, stamp = self._numbers("slot"), self._numbers("stamp")
        self._refuse("slot", ~np.isin(slot, singletons), "the observations have no singleton there")
        self._refuse("slot", np.diff(slot, prepend=-np.inf) < 0, "sort the deliveries by slot")
        is_stamp = (stamp <= slot) & (stamp % 1 == 0) & (stamp > -(2**53))
        self._refuse("stamp", ~is_stamp, "it must be a whole number, and no later than the slot")
        if len(lacking := np.setdiff1d(singletons, slot)):
            raise SettingError(
                f"Slot {lacking[0]} is a singleton, so deliveries needs a row for it."
            )
        return Deliveries(slot.astype(np.int64), sender, value, stamp.astype(np.int64), everywhere)

    def slots(self, may_skip: bool) -> Array:
        """The slot of each row."""
        if "slot" not in self._frame:
            self._refuse_other_clocks()
            if may_skip:
                raise SettingError('gaps="idle" needs a column "slot" that shows the gaps.')
            return np.arange(len(self._frame))
        slots = self._numbers("slot")
        self._refuse(
            "slot", ~((slots % 1 == 0) & (abs(slots) < 2**53)), "it must be a whole number"
        )
        steps = np.diff(slots, prepend=slots[0] - 1)
        self._refuse(
            "slot", steps < 1, "slots must rise; sort the rows, and keep one for each slot"
        )
        if not may_skip:
            remedy = 'slots before it are missing; if they were idle, pass gaps="idle"'
            self._refuse("slot", steps > 1, remedy)
        return slots.astype(np.int64)

    def _refuse_other_clocks(self) -> None:
        """Rows are taken for consecutive slots, so nothing in the table may say otherwise."""
        index = self._frame.index
        columns = [(name, column) for name, column in self._frame.items() if name not in _COLUMNS]
        if index.name or not pd.api.types.is_integer_dtype(index) or index.nlevels > 1:
            for level, name in enumerate(index.names):
                columns.append(
                    (_plain(name or "the index"), index.get_level_values(level).to_series())
                )
        for name, column in columns:
            if (at := _first_skip(name, column)) is not None:
                raise SettingError(
                    f"{name!r} looks like a clock, and by it row {index[at]} is not the slot after "
                    'the one before. Give the slots\' numbers in a column "slot", with gaps="idle" '
                    f"if the missing ones were idle. If the rows are consecutive, drop {name!r}."
                )

    def _numbers(self, name: str) -> Array:
        return _as_numbers(self._frame[name])

    def _refuse(self, name: str, is_wrong: Array, remedy: str) -> None:
        if is_wrong.any():
            at = int(is_wrong.argmax())
            (cell,) = self._frame[name].iloc[at : at + 1].tolist()
            raise SettingError(f"In row {self._frame.index[at]}, {name} is {cell!r}; {remedy}.")


def _as_numbers(column: pd.Series) -> Array:
    """NaN where a cell is no number. True and False are 1 and 0, also as text."""
    if not pd.api.types.is_numeric_dtype(column):
        text = column.astype(str).str.strip().str.lower().replace({"true": "1", "false": "0"})
        column = pd.to_numeric(text, errors="coerce")
    numbers = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _first_skip(name: str, column: pd.Series) -> int | None:
    """The first row that a clock puts out of step, and None if it is in step or is no clock."""
    steps = np.diff(_as_times(column))
    is_named_so = bool(_CLOCK_NAME.search(name))
    is_rising = np.all((steps > 0) | np.isnan(steps))
    if np.isnan(steps).all() or not (is_rising or (is_named_so and np.nanmedian(steps) > 0)):
        return None
    # A time has no known unit, and may jitter. A count of slots has steps of exactly 1.
    counts_slots = ("slot" in name or name == "asn") and np.all((steps % 1 == 0) | np.isnan(steps))
    usual = 1 if counts_slots else np.nanquantile(steps[steps > 0], 0.25, method="lower")
    is_skip = abs(steps - usual) >= usual / 2
    return int(is_skip.argmax()) + 1 if is_skip.any() else None


def _as_times(column: pd.Series) -> Array:
    """Numbers, dates or times of day, in any unit. NaN where a cell is none of these."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind not in "mM":
        if not np.isnan(numbers := _as_numbers(column)).all():
            return numbers
        with warnings.catch_warnings(action="ignore"):  # It is only a guess at a format.
            column = pd.to_datetime(column.astype(str), errors="coerce", utc=True)
    return (column - column.min()).dt.total_seconds().to_numpy(float)


def _plain(text: object) -> str:
    return str(text).strip().lower()
