"""Reads cells as numbers, with either decimal mark."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from netsim.numerics.jit import Array
from netsim.reading.options import Question
from netsim.reading.spelling import NUMBER_WITH, SPACED_DIGITS, plain
from netsim.reading.table import Column, Table, as_text


def as_numbers(column: Column, cells: pd.Series) -> Array:
    """Some of a column's cells, given as text. It is NaN where one is no finite number."""
    cells = cells.str.lower().str.replace("\u2212", "-")
    while cells.str.contains(SPACED_DIGITS.replace("(", "(?:")).any():
        cells = cells.str.replace(SPACED_DIGITS, r"\1\2", regex=True)
    mark = _decimal_mark(column, cells)
    cells = cells.where(cells.str.fullmatch(NUMBER_WITH[mark])).str.removeprefix("+")
    cells = cells.str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    numbers = np.array(pa.array(cells).cast(pa.float64()), float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _decimal_mark(column: Column, cells: pd.Series) -> str:
    """That which the column's cells show, or else the table's other columns."""
    table = column.table
    if column.cells.dtype.kind in "biuf":
        return "."
    if mark := table.options.get("decimal"):
        return mark
    marked = cells[cells.str.contains(",", regex=False) | cells.str.contains(".", regex=False)]
    fits_point, fits_comma = (marked.str.fullmatch(NUMBER_WITH[m]).to_numpy(bool) for m in ".,")
    if (fits_point != fits_comma).any():
        return "." if fits_point.sum() >= fits_comma.sum() else ","
    if not len(unsure := marked[fits_point]):
        return "."
    if len(shown := _marks_shown(table)) == 1:
        return shown.pop()
    if table.separator != ";" and not unsure.str.contains(",", regex=False).any():
        return "."
    row = int((as_text(column.cells) == unsure.iloc[0]).to_numpy(bool).argmax())
    raise Question(
        f"{column.quote(row)}, where the mark may be a decimal one or group thousands. Say which "
        'is the decimal mark, with decimal="." or decimal=",".'
    )


def _marks_shown(table: Table) -> set[str]:
    cells = (plain(cell) for column in table.columns for cell in column.sample)
    fitting = ([mark for mark in ".," if re.fullmatch(NUMBER_WITH[mark], cell)] for cell in cells)
    return {marks[0] for marks in fitting if len(marks) == 1}
