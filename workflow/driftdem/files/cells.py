"""A column of spreadsheet cells as numbers or as times, however the locale spelled them."""

import re
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from driftdem.errors import InputError

Column = Mapping[int, str]  # cell by line number

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_SPELLING = str.maketrans("\N{MINUS SIGN}", "-", " '’")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?|\.\d+)(e[-+]?\d+)?%?", re.I)
_SWAP_MARKS = str.maketrans(",.", ".,")
_SHORT_DATE = re.compile(r"(?<![\d./:-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?\d{2,4}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return any(_number(cell, mark) is not None for mark in ".,")


def numbers(column: Column, delimiter: str) -> np.ndarray:
    """Read the column with the one decimal mark that fits all of it."""
    for line, cell in column.items():
        if not is_number(cell):
            raise InputError(f"line {line}: {cell[:40]!r} is not a finite number")
    point, comma = ([_number(cell, mark) for cell in column.values()] for mark in ".,")
    if None in point and None in comma:
        line = list(column)[max(point.index(None), comma.index(None))]
        raise InputError(f"line {line}: {column[line]!r} has another decimal mark than rows above")
    if None in point or None in comma:
        return np.array(comma if None in point else point)
    for (line, cell), one, other in zip(column.items(), point, comma, strict=True):
        # Locales that group thousands with a point separate their fields with semicolons.
        if one != other and ("," in cell or delimiter == ";"):
            raise InputError(
                f"line {line}: {cell!r} could be {one:g} or {other:g}; "
                "write the column with decimal points and no thousands separators, as CSV"
            )
    return np.array(point)


def seconds(column: Column) -> np.ndarray:
    """Read timestamps as seconds since the earliest."""
    day_first = _day_first(column)
    moments = {line: _moment(line, cell, day_first) for line, cell in column.items()}
    zoned = {moment.tzinfo is not None: line for line, moment in moments.items()}
    if len(zoned) > 1:
        raise InputError(f"line {zoned[True]} has a time zone and line {zoned[False]} has none")
    times = [moment.replace(tzinfo=moment.tzinfo or UTC) for moment in moments.values()]
    start = min(times)
    return np.array([(time - start).total_seconds() for time in times])


def _number(cell: str, mark: str) -> float | None:
    text = cell.translate(_SPELLING)
    if mark == ",":
        text = text.translate(_SWAP_MARKS)
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "").rstrip("%")) / (100 if text.endswith("%") else 1)
    return value if np.isfinite(value) else None


def _day_first(column: Column) -> bool:
    """Whether 01/02/2024 is in February, judged from the whole column."""
    dates = {line: date for line, cell in column.items() if (date := _SHORT_DATE.search(cell))}
    if len({date[0] for date in dates.values()}) < 2:
        return False  # within one day the order changes no interval
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates.values())
    month_first = any(int(date[3]) > 12 for date in dates.values())
    if day_first == month_first:
        line, date = next(iter(dates.items()))
        raise InputError(
            f"line {line}: the column does not settle whether {date[0]!r} has the day or the "
            "month first; write dates as YYYY-MM-DD"
        )
    return day_first


def _moment(line: int, cell: str, day_first: bool) -> datetime:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            if is_number(cell):
                raise ValueError(cell)
            return parser.parse(
                cell,
                default=datetime(2000, 1, 1),
                dayfirst=day_first and _SHORT_DATE.search(cell) is not None,
            )
    except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
        raise InputError(
            f"line {line}: {cell[:40]!r} is not a time like 2024-02-01T13:45:00+01:00"
        ) from None
