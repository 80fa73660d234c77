"""Spreadsheet cells as numbers or as times, however the locale spelled them.

A column is a `pd.Series` of text, indexed by line number.
"""

import re
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
from dateutil import parser

from driftdem.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_SPELLING = str.maketrans("\N{MINUS SIGN}", "-", " '’")
# `pd.read_csv` drops thousands separators wherever they stand, and so reads 0,25 as 25.
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?|\.\d+)(e[-+]?\d+)?%?", re.I)
_SWAP_MARKS = str.maketrans(",.", ".,")
_SHORT_DATE = r"(?<![\d./:-])(?P<date>(?P<a>\d\d?)(?P<mark>[./-]) ?(?P<b>\d\d?)\3 ?\d{2,4})"
_ISO, _ZONE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?", r"(Z|[-+]\d\d:\d\d)"
_EPOCH = datetime(2000, 1, 1)  # supplies what a timestamp leaves out; a leap year


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    text = cell.translate(_SPELLING)
    return bool(_NUMBER.fullmatch(text) or _NUMBER.fullmatch(text.translate(_SWAP_MARKS)))


def numbers(column: pd.Series, delimiter: str) -> pd.Series:
    """Read the column with the one decimal mark that fits all of it."""
    text = column.str.translate(_SPELLING)
    point, comma = _with_points(text), _with_points(text.str.translate(_SWAP_MARKS))
    _refuse(column, point.isna() & comma.isna(), "is not a finite number")
    if point.hasnans or comma.hasnans:
        mixed = point.isna().cummax() & comma.isna().cummax()
        _refuse(column, mixed, "has another decimal mark than rows above")
        return comma if point.hasnans else point
    # Locales that group thousands with a point separate their fields with semicolons.
    if (unsure := (point != comma) & (column.str.contains(",") | (delimiter == ";"))).any():
        cause = f"could be {point[unsure].iloc[0]:g} or {comma[unsure].iloc[0]:g}; write the "
        _refuse(column, unsure, cause + "column with decimal points and no thousands separators")
    return point


def seconds(column: pd.Series) -> pd.Series:
    """Read timestamps as seconds since the earliest."""
    times = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    if times.hasnans or not _is_iso(column):
        times = _moments(column)
    return (times - times.min()).dt.total_seconds()


def _is_iso(column: pd.Series) -> bool:
    """pandas reads these a hundred times faster than dateutil does."""
    return bool(column.str.fullmatch(_ISO).all() or column.str.fullmatch(_ISO + _ZONE).all())


def _moments(column: pd.Series) -> pd.Series:
    dates = column.str.extract(_SHORT_DATE).dropna()
    swapped = column.index.isin(dates.index) & _day_first(dates)
    moments = pd.Series(list(map(_moment, column, swapped)), column.index, object)
    _refuse(column, moments.isna(), "is not a time like 2024-02-01T13:45:00+01:00")
    if (zoned := moments.map(lambda moment: moment.tzinfo is not None)).nunique() > 1:
        raise InputError(
            f"line {zoned.idxmax()} has a time zone and line {zoned.idxmin()} has none"
        )
    return pd.to_datetime(moments, utc=True)


def _moment(cell: str, day_first: bool) -> datetime | None:
    """`pd.to_datetime` takes no date without a year, and drops a zone that it does not know."""
    with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
        try:
            return (
                None if is_number(cell) else parser.parse(cell, default=_EPOCH, dayfirst=day_first)
            )
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            return None


def _with_points(text: pd.Series) -> pd.Series:
    """The numbers that are written with decimal points, and NaN for the rest."""
    digits = text.where(text.str.fullmatch(_NUMBER)).str.replace(",", "").str.rstrip("%")
    values = digits.astype(float) / np.where(text.str.endswith("%"), 100, 1)
    return values.where(np.isfinite(values))


def _day_first(dates: pd.DataFrame) -> bool:
    """Whether 01/02/2024 is in February, judged from the whole column."""
    if dates.date.nunique() < 2:
        return False  # within one day the order changes no interval
    day_first = ((dates.a.astype(int) > 12) | (dates.mark == ".")).any()
    if day_first == (dates.b.astype(int) > 12).any():
        cause = "could have the day or the month first, and no row settles it; write YYYY-MM-DD"
        _refuse(dates.date, dates.date.notna(), cause)
    return bool(day_first)


def _refuse(column: pd.Series, wrong: pd.Series, cause: str) -> None:
    if wrong.any():
        line = wrong.idxmax()
        raise InputError(f"line {line}: {column[line][:40]!r} {cause}")
