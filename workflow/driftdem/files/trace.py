"""A recorded drift signal: a column of times and a column of values in a CSV file."""

import csv
import os
import re
import warnings

import numpy as np
import pandas as pd

from driftdem import limits
from driftdem.errors import DataWarning, InputError
from driftdem.files.sheet import MISSING, Sheet, is_number, numbers, seconds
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
    if (lines := text.count("\n")) > limits.MAX_TRACE_LINES:
        raise InputError(f"{path} has {lines:,} lines; the limit is {limits.MAX_TRACE_LINES:,}")
    try:
        times, values = _columns(Sheet.parse(text), time, value)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    trace = values.groupby(times).mean()
    if len(trace) < 2:
        raise InputError(f"{path}: a trace needs values at two or more times")
    if missing := len(times) - len(values):
        message = f"{path}: skipped {missing:,} of {len(times):,} rows that have no value"
        warnings.warn(message, DataWarning, stacklevel=2)
    return trace.index.to_numpy(float, copy=True), trace.to_numpy(copy=True)


def _columns(
    sheet: Sheet, time: str | int | None, value: str | int | None
) -> tuple[pd.Series, pd.Series]:
    """The time of every line, and the value of each line that has one."""
    table = sheet.table
    of = None if value is None else sheet.position(value)
    others = [index for index in range(sheet.width) if index != of]
    if time is not None:
        at = sheet.position(time)
    elif sheet.width > 1:
        at = next((i for i in others if any(map(_TIME.match, sheet.names(i)))), others[0])
    else:
        at = None
    if of is None:
        numeric = [i for i in others if i != at and any(map(is_number, table[i]))]
        if len(numeric) != 1:
            raise InputError(f"say which column holds the values: {sheet.listed()}")
        (of,) = numeric

    values = numbers(table[of][~table[of].str.lower().isin(MISSING)], sheet.delimiter)
    if at is None:
        return pd.Series(range(len(table)), table.index), values
    if table[at].map(is_number).mean() >= 0.5:
        return numbers(table[at], sheet.delimiter), values
    return seconds(table[at]), values
