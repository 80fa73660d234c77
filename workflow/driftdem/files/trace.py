"""A recorded drift signal: a column of times and a column of values in a CSV file."""

import csv
import os
import re
import warnings

import numpy as np

from driftdem import limits
from driftdem.errors import DataWarning, InputError
from driftdem.files import cells
from driftdem.files.sheet import Sheet
from driftdem.files.text import read_text

_TIME = re.compile(r"(t|time|timestamp|date|datetime|cycle|round|shot)\b")


def read_trace(
    path: str | os.PathLike[str], time: str | int | None = None, value: str | int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return strictly increasing times, and the value at each.

    Columns are given by heading, or by position from 0. The time defaults to the first column
    headed like one, or else the first; the value, to the only other column of numbers. A file of
    one column holds values, at times 0, 1, 2 and on. Timestamps become seconds since the earliest.
    Values that share a time are averaged.
    """
    text = read_text(path, max_bytes=limits.MAX_TRACE_BYTES, strict=False)
    try:
        times, values = _columns(Sheet.parse(text), time, value)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    known = ~np.isnan(values)
    times, group = np.unique(times[known], return_inverse=True)
    if len(times) < 2:
        raise InputError(f"{path}: a trace needs values at two or more times")
    if missing := np.count_nonzero(~known):
        message = f"{path}: skipped {missing:,} of {len(values):,} rows that have no value"
        warnings.warn(message, DataWarning, stacklevel=2)
    return times, np.bincount(group, values[known]) / np.bincount(group)


def _columns(
    sheet: Sheet, time: str | int | None, value: str | int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Both columns in the file's order, with NaN for a missing value."""
    of = None if value is None else sheet.position(value)
    others = [index for index in range(sheet.width) if index != of]
    if time is not None:
        at = sheet.position(time)
    elif sheet.width > 1:
        at = next((i for i in others if any(map(_TIME.match, sheet.names(i)))), others[0])
    else:
        at = None
    if of is None:
        numeric = [i for i in others if i != at and any(map(cells.is_number, sheet[i].values()))]
        if len(numeric) != 1:
            raise InputError(f"say which column holds the values: {sheet.listed()}")
        (of,) = numeric

    present = {line: cell for line, cell in sheet[of].items() if not cells.is_missing(cell)}
    values = np.full(len(sheet.rows), np.nan)
    values[[line in present for line in sheet.rows]] = cells.numbers(present, sheet.delimiter)
    if at is None:
        return np.arange(len(values), dtype=float), values
    if 2 * sum(map(cells.is_number, sheet[at].values())) >= len(values):
        return cells.numbers(sheet[at], sheet.delimiter), values
    return cells.seconds(sheet[at]), values
