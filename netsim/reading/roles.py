"""Which column holds what."""

import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from netsim.base.errors import SettingError
from netsim.base.validate import as_tuple
from netsim.reading.options import Question
from netsim.reading.spelling import (
    END,
    START,
    is_number,
    is_state,
    is_time_name,
    parts_of_time,
    words_of,
)
from netsim.reading.table import Column, Table
from netsim.reading.times import joined

_SENSOR = r"(end_)?(sensor|device|dev|entity|node|sender|mote)(_?(id|name|eui|addr))?|topic"
_VALUE = r"((sensor|new)_)?(value|val|state|status|reading|payload)"
_ROW_LABEL = r"|id|index|idx|row|no|nr|n|level_0"
_NAME_IS_NO_WORD = r"[\d._/:]"


class Roles(NamedTuple):
    """Events have a `sensor` and a `value`. Intervals have an `end`, and perhaps those two. With
    neither, each of the `others` is a sensor."""

    time: Column
    end: Column | None
    sensor: Column | None
    value: Column | None
    others: list[Column]


def roles_in(table: Table, taken: tuple[Column, ...] = ()) -> Roles:
    """From the options, and from the columns' names and cells where those leave no doubt."""
    if not len(table):
        raise SettingError(f"There are no rows in {table.name}; give at least one.")
    sensor, value, start, end = (
        _given(table, role) for role in ("sensor", "value", "start", "end")
    )
    free = [c for c in table.columns if c not in (*taken, sensor, value, start, end)]
    free = [column for column in free if column.is_named or column.sample]
    if "time" not in table.options and not (start or end):
        start, end = _ends_of_intervals(free)
        free = [column for column in free if column not in (start, end)]
    if bool(start) != bool(end) or (start and "time" in table.options):
        raise SettingError(
            "For intervals give both start= and end=, and for any other table time=."
        )
    if start and end:
        used = _with_parts(free, "date")[:1] if _parts(start) == {"clock"} else []
        time, end = (joined(used[0], each) if used else each for each in (start, end))
    else:
        used = _time_columns(table, free)
        time = joined(*used) if len(used) == 2 else used[0]
    others = [c for c in free if c not in used and not (_numbers_rows(c) or _is_spare_time(c))]
    sensor = sensor or _sensor_column(table, others, has_value=bool(value), is_due=bool(end))
    others = [column for column in others if column is not sensor]
    if end:
        value = value or _only(table, _named(others, _VALUE), "value")
    elif sensor:
        value = value or _value_column(table, others)
    return Roles(time, end, sensor, value, others)


def _given(table: Table, role: str) -> Column | None:
    label = table.options.get(role)
    return None if label is None else table.column(label, role)  # type: ignore[arg-type]


def _named(columns: list[Column], pattern: str) -> list[Column]:
    return [c for c in columns if c.is_named and re.fullmatch(pattern, words_of(c.name))]


def _only(table: Table, found: list[Column], role: str) -> Column | None:
    if len(found) > 1:
        raise _unclear(table, role, found)
    return found[0] if found else None


def _unclear(table: Table, role: str, candidates: list[Column]) -> Question:
    first = (candidates or table.columns)[0]
    example = repr(first.name) if first.is_named else first.name
    more = " For intervals give start= and end=." * (role == "time" and len(candidates) > 1)
    return Question(
        f"It is not clear which column has the {role}s in {table}. Say which, as in "
        f"{role}={example}.{more}"
    )


def _parts(column: Column) -> set[str]:
    """Which of "date" and "clock" most of its cells have."""
    if column.cells.dtype.kind == "m":
        return {"clock"}
    if isinstance(column.cells.dtype, pd.PeriodDtype):
        return {"date", "clock"}
    found = [parts_of_time(cell.removesuffix(" 00:00:00")) for cell in column.sample[:50]]
    return set().union(*found) if 2 * sum(map(bool, found)) > len(found) else set()


def _with_parts(columns: list[Column], *parts: str) -> list[Column]:
    return [column for column in columns if _parts(column) == set(parts)]


def _has_states(column: Column) -> bool:
    return all(map(is_state, column.sample))


def _has_numbers(column: Column) -> bool:
    return 2 * sum(map(is_number, column.sample)) > len(column.sample)


def _is_spare_time(column: Column) -> bool:
    """A second time, such as that at which a row was saved."""
    return "clock" in _parts(column)


def _numbers_rows(column: Column) -> bool:
    """Whether it only counts the rows, as R and pandas write."""
    is_first = column is column.table.columns[0]
    if not (is_first and (not column.is_named or _named([column], _ROW_LABEL))):
        return False
    rows = pd.DataFrame(
        {at: each.cells.array[:1000] for at, each in enumerate(column.table.columns)}
    )
    labels = rows.astype(str).drop_duplicates()[0]
    return bool(labels.is_unique and labels.str.isdigit().all() and not _has_states(column))


def _ends_of_intervals(columns: list[Column]) -> tuple[Column | None, Column | None]:
    timed = [column for column in columns if _parts(column) or not _has_states(column)]
    starts, ends = _named(timed, START), _named(timed, END)
    starts, ends = ([c for c in each if _parts(c) or _has_numbers(c)] for each in (starts, ends))
    dated = _with_parts(columns, "date", "clock")
    if len(starts) == len(ends) == 1 and (
        _parts(starts[0])
        or not (dated or any(is_time_name(c.name) for c in columns if c not in starts + ends))
    ):
        return starts[0], ends[0]
    has_values = any(_has_states(c) or _has_numbers(c) for c in columns if c not in dated)
    if len(dated) == 2 and len(columns) <= 3 and not has_values:
        return dated[0], dated[1]
    return None, None


def _time_columns(table: Table, columns: list[Column]) -> list[Column]:
    """One, or a date and a time of day."""
    if (given := table.options.get("time")) is not None:
        if len(labels := as_tuple(given)) not in (1, 2):
            raise SettingError(f"time is {given!r}; give one column, or a date's and a clock's.")
        return [table.column(label, "time") for label in labels]
    found = [column for column in columns if _parts(column)]
    dates, clocks = _with_parts(found, "date"), _with_parts(found, "clock")
    if len(found) == 2 and len(dates) == len(clocks) == 1:
        return [*dates, *clocks]
    named = [column for column in found or columns if is_time_name(column.name)]
    if not found and not named:
        found = [c for c in columns if _has_numbers(c) and not _has_states(c)]
        large = [c for c in found if all(re.match(r"\d{10}", cell) for cell in c.sample)]
        found = large or [
            c for c in found if len(found) == 1 or not _numbers_rows(c) or not c.is_named
        ]
    for candidates in (named if len(named) == len(found) or not (dates or clocks) else [], found):
        if len(candidates) == 1:
            return candidates
    raise _unclear(table, "time", named or found)


def _sensor_column(
    table: Table, others: list[Column], has_value: bool, is_due: bool
) -> Column | None:
    """None if each column is a sensor. One `is_due` if any column of text would have to be it."""
    if len(others) < (1 if has_value or is_due else 2):
        return None
    named = _named(others, _SENSOR) or [c for c in _named(others, "id|name") if not _has_states(c)]
    if named:
        return _only(table, named, "sensor")
    values = _named(others, _VALUE)
    unlike_states = [c for c in others if c not in values and not _has_states(c)]
    texts = [column for column in unlike_states if not _has_numbers(column)]
    if is_due or has_value or (len(values) == 1 and len(others) == 2):
        if is_due and not texts and len(unlike_states) == 1 and not unlike_states[0].is_named:
            raise _unclear(table, "sensor", unlike_states)
        return _only(table, texts or unlike_states * (not is_due), "sensor")
    listing = [column for column in texts if _lists_names(column)]
    return listing[0] if len(others) == 2 and len(listing) == 1 else None


def _lists_names(column: Column) -> bool:
    """Whether its cells are too many, or too odd, to be words for two states and an outage."""
    cells = Counter(cell.lower() for cell in column.sample if not is_state(cell))
    return len(cells) > 4 or all(re.search(_NAME_IS_NO_WORD, cell) for cell in cells)


def _value_column(table: Table, others: list[Column]) -> Column:
    found = _named(others, _VALUE) or others
    found = found if len(found) == 1 else [c for c in found if c.sample and _has_states(c)]
    if len(found) != 1:
        raise _unclear(table, "value", found or others)
    return found[0]
