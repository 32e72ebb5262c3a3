"""Finds the table in a text: its separator, its header, and the notes above and below it."""

import csv
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from netsim.base.errors import SettingError
from netsim.model.channel import LOGGED_OUTCOMES
from netsim.reading.options import Question
from netsim.reading.spelling import (
    START,
    is_number,
    is_state,
    is_time_name,
    parts_of_time,
    plain,
    words_of,
)

LINES_LOOKED_AT = 300

# A comma comes late as it may be a decimal mark, and a space as it may stand inside a time.
_SEPARATORS = "\t;|, "
_OUTCOMES = {outcome.value for outcome in LOGGED_OUTCOMES}
_CELL_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|###+")
_SUMMARY = re.compile(
    r"(grand |sub)?total|sum|count|mean|av(era)?g|median|min|max|std|rows|records|number|gesamt"
)

Row = list[str]


class Layout(NamedTuple):
    """The table has `width` columns, and its rows begin at the line `first`, counted from 0. The
    column `key` tells a row from a note, as it holds cells of this `kind`. `seen` has the sorts of
    cell that were met, by column."""

    separator: str
    width: int
    key: int
    kind: str
    seen: frozenset[tuple[int, str]]
    first: int = 0
    header: int | None = None

    def cells(self, line: str) -> Row:
        """Those of one line."""
        return cells_of(line, self.separator)

    def is_comment(self, cells: Row) -> bool:
        """A # may also begin a sensor's name, or a spreadsheet's error."""
        if not cells[0].startswith("#") or (_CELL_ERROR.fullmatch(cells[0]) and any(cells[1:])):
            return False
        return not 0 < self.key < len(cells) or _kind(cells[self.key]) != self.kind

    def is_row(self, cells: Row) -> bool:
        """Whether a line is one of the table's, though perhaps a damaged one."""
        if len(cells) <= self.key or self.is_comment(cells):
            return False
        if _kind(cells[self.key]) == self.kind:
            return len(cells) > 1 or self.kind != "number"
        if is_time_name(cells[self.key]) or _SUMMARY.match(plain(cells[0])):
            return False
        others = {(at, _sort(cell)) for at, cell in enumerate(cells) if cell and at != self.key}
        has_values = any(sort != "text" for _, sort in others)
        is_alike = all(each in self.seen or each[1] == "state" for each in others)
        return has_values and (is_alike or bool(re.match(r"\d\S*$", cells[self.key])))


def cells_of(line: str, separator: str) -> Row:
    """Without quotes, or spaces around them."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # It is too long for a cell.
        cells = [line]
    return [cell.strip() for cell in cells]


def layout_of(lines: list[str], name: str, separator: str | None) -> Layout:
    """From a text's first lines."""
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator = separator or hint[1]
    separator = separator or _separator(lines, name)
    rows = [cells_of(line, separator) for line in lines]
    data = [row for row in rows if _may_be_data(row)]
    if not data:
        raise _no_rows(name)
    kinds = Counter((at, kind) for row in data for at, kind in enumerate(map(_kind, row)) if kind)
    most = max(kinds.values())
    common = [found for found, count in kinds.items() if count > most / 2]
    key, kind = min(common, key=lambda found: (found[1] != "time", found[1] != "outcome", found[0]))
    whole = [row for row in data if len(row) > key and _kind(row[key]) == kind]
    ((width, _),) = Counter(map(len, whole)).most_common(1)
    seen = frozenset((at, _sort(cell)) for row in whole for at, cell in enumerate(row))
    layout = _with_header(Layout(separator, width, key, kind, seen), rows)
    if layout is None:
        raise _no_rows(name)
    if layout.header is None:
        return layout._replace(
            width=max(len(row) for row in rows[layout.first :] if layout.is_row(row))
        )
    return layout._replace(width=max(layout.width, len(rows[layout.header])))


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if is_number(cell):
        return "number"
    return "time" if parts_of_time(cell) else "outcome" if plain(cell) in _OUTCOMES else ""


def _sort(cell: str) -> str:
    return "state" if is_state(cell) else _kind(cell) or "text"


def _may_be_data(row: Row) -> bool:
    return len(row) > 1 and not row[0].startswith("# ") and any(map(_kind, row))


def _separator(lines: list[str], name: str) -> str:
    rows = {each: [cells_of(line, each) for line in lines] for each in _SEPARATORS}
    counts = {each: sum(map(_may_be_data, rows[each])) for each in _SEPARATORS}
    if not (most := max(counts.values())):
        raise _no_rows(name)
    return next(each for each in _SEPARATORS if counts[each] >= most / 2)


def _with_header(layout: Layout, rows: list[Row]) -> Layout | None:
    """The header is the last line above the rows that names the times, or else the last at all."""

    def may_be_header(row: Row) -> bool:
        is_full = sum(map(bool, row)) >= layout.width - 1
        return is_full and not any(map(parts_of_time, row)) and not layout.is_row(row)

    named = [at for at, row in enumerate(rows) if may_be_header(row) and _names_the_times(row)]
    starts = [at for at, row in enumerate(rows) if layout.is_row(row)]
    if not starts:
        return None
    # A note above the header may look like a row, and the header may be repeated further down.
    is_late = named and sum(at < named[0] for at in starts) <= min(3, len(starts) // 2)
    first = next((at for at in starts if not is_late or at > named[0]), starts[0])
    above = [at for at in range(first) if may_be_header(rows[at]) and any(rows[at])]
    above = [at for at in above if at in named] or [a for a in above if rows[a][0][:1] != "#"]
    return layout._replace(first=first, header=above[-1] if above else None)


def _names_the_times(row: Row) -> bool:
    short = (cell for cell in row if len(cell.split()) <= 3)
    return any(is_time_name(cell) or re.fullmatch(START, words_of(cell)) for cell in short)


def _no_rows(name: str) -> SettingError:
    return Question(
        f"The first {LINES_LOOKED_AT} lines of {name} have no rows with a time and a value. Give a "
        "table such as CSV, with its separator= if that is an unusual one."
    )
