"""A recorded drift signal: a column of times and a column of values in a CSV file."""

import csv
import io
import os
import re
import warnings
from collections import Counter

import numpy as np

from driftdem import limits
from driftdem.errors import DataWarning, InputError
from driftdem.files import cells
from driftdem.files.text import read_text

Rows = dict[int, list[str]]  # cells by line number

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}


def read_trace(
    path: str | os.PathLike[str], time: str | int | None = None, value: str | int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return strictly increasing times, and the value at each.

    Columns are given by heading, or by position from 0. The time defaults to the first column and
    the value to the other one of two. A file of one column holds values, at times 0, 1, 2 and on.
    Timestamps become seconds since the earliest. Values that share a time are averaged.
    """
    text = read_text(path, max_bytes=limits.MAX_TRACE_BYTES, strict=False)
    try:
        times, values = _columns(text, time, value)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if missing := np.count_nonzero(np.isnan(values)):
        message = f"{path}: skipped {missing:,} of {len(values):,} rows that have no value"
        warnings.warn(message, DataWarning, stacklevel=2)
    known = ~np.isnan(values)
    times, group = np.unique(times[known], return_inverse=True)
    if len(times) < 2:
        raise InputError(f"{path}: a trace needs values at two or more times")
    return times, np.bincount(group, values[known]) / np.bincount(group)


def _columns(
    text: str, time: str | int | None, value: str | int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Both columns in the file's order, with NaN for a missing value."""
    delimiter = _delimiter(text)
    header, rows = _table(_rows(text, delimiter))
    if len(header) == 1 and time is None:
        at, of = None, _position(header, 0 if value is None else value)
    else:
        at = _position(header, 0 if time is None else time)
        if value is None and len(header) != 2:
            raise InputError(f"say which column holds the values: {_listed(header)}")
        of = 1 - at if value is None else _position(header, value)

    present = {line: row[of] for line, row in rows.items() if row[of].lower() not in _MISSING}
    values = np.full(len(rows), np.nan)
    values[[line in present for line in rows]] = cells.numbers(present, delimiter)
    if at is None:
        return np.arange(len(rows), dtype=float), values
    stamps = {line: row[at] for line, row in rows.items()}
    if cells.is_number(next(iter(stamps.values()))):
        return cells.numbers(stamps, delimiter), values
    return cells.seconds(stamps), values


def _delimiter(text: str) -> str:
    """The first mark found in most lines. The comma comes late: it may be a decimal mark."""
    lines = [line for line in text[:100_000].split("\n") if re.match(r"\s*[^#\s]", line)]
    data = [line for line in lines if re.search(r"\d", line)]
    for mark in "\t;|,":
        if 2 * sum(mark in line.strip() for line in data) > len(data):
            return mark
    spaced = [line for line in data if sum(map(cells.is_number, line.split())) > 1]
    return " " if 2 * len(spaced) > len(data) else ";" if ";" in text else ","


def _rows(text: str, delimiter: str) -> Rows:
    """The rows that are neither blank nor comments, without the columns that are all empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    for record in reader:
        row = [cell.strip() for cell in record]
        if any(row) and not row[0].startswith("#"):
            rows[reader.line_num] = row
    used = {index for row in rows.values() for index, cell in enumerate(row) if cell}
    return {line: [c for i, c in enumerate(row) if i in used] for line, row in rows.items()}


def _table(rows: Rows) -> tuple[list[str], Rows]:
    """Split off the headings, and drop any title above them."""
    numeric = [line for line, row in rows.items() if any(map(cells.is_number, row))]
    if not numeric:
        raise InputError("holds no rows of numbers")
    width = Counter(len(rows[line]) for line in numeric).most_common(1)[0][0]
    full = [line for line in numeric if len(rows[line]) == width]
    # A title may hold a number too ("qubit,5"), but it has words where the data have digits.
    digits = [index for index, cell in enumerate(rows[full[-1]]) if re.search(r"\d", cell)]
    start = next(line for line in full if not any(_is_word(rows[line][i]) for i in digits))
    above = [row for line, row in rows.items() if line < start and not _is_gap(row)]
    header = above[-1] if above else []
    if len(header) == 1 and width == 2 and all(rows[n][1].isdecimal() for n in full):
        raise InputError(
            f"line {start}: {','.join(rows[start])!r} could be two columns or a decimal comma; "
            "give every column a heading, and use decimal points"
        )
    body = {line: row for line, row in rows.items() if line >= start and row != header}
    for line, row in body.items():
        if len(row) > width and any(row[width:]):
            raise InputError(f"line {line} has {len(row)} fields, where most rows have {width}")
    padded = {line: (row + [""] * width)[:width] for line, row in body.items()}
    return (header + [""] * width)[:width], padded


def _is_word(cell: str) -> bool:
    return cell.lower() not in _MISSING and not re.search(r"\d", cell)


def _is_gap(row: list[str]) -> bool:
    """Whether this is a timestamp without a value, which must not pass for the headings."""
    return row[0][:1].isdigit() and all(cell.lower() in _MISSING for cell in row[1:])


def _position(header: list[str], column: str | int) -> int:
    if isinstance(column, int):
        found = [column] if 0 <= column < len(header) else []
    else:
        found = [i for i, name in enumerate(header) if _folded(name) == _folded(column)]
    if len(found) != 1:
        problem = "several columns are called" if found else "no column"
        raise InputError(f"{problem} {column!r}; the columns are {_listed(header)}")
    return found[0]


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name).strip().casefold()


def _listed(header: list[str]) -> str:
    return ", ".join(repr(name) if name else str(index) for index, name in enumerate(header))
