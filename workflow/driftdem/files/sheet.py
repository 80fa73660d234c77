"""The table in a CSV file as spreadsheets save it, and its cells as numbers or times.

A column is a `pd.Series` of text, indexed by line number.
"""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from statistics import median_high

import numpy as np
import pandas as pd
from dateutil import parser

from driftdem.errors import InputError

Rows = dict[int, list[str]]  # cells by line number

_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)\s*")  # but not a spreadsheet's #DIV/0!
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_SPELLING = str.maketrans("\N{MINUS SIGN}", "-", " '’")
# `pd.read_csv` drops thousands separators wherever they stand, and so reads 0,25 as 25.
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?|\.\d+)(e[-+]?\d+)?%?", re.I)
_SWAP_MARKS = str.maketrans(",.", ".,")
_SHORT_DATE = r"(?<![\d./:-])(?P<date>(?P<a>\d\d?)(?P<mark>[./-]) ?(?P<b>\d\d?)\3 ?\d{2,4})"
_ISO, _ZONE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?", r"(Z|[-+]\d\d:\d\d)"
_EPOCH = datetime(2000, 1, 1)  # supplies what a timestamp leaves out; a leap year


@dataclass(frozen=True)
class Sheet:
    headings: list[list[str]]  # every row above the data: titles, names, units
    table: pd.DataFrame  # of text, by line number
    delimiter: str

    @classmethod
    def parse(cls, text: str) -> "Sheet":
        lines = unicodedata.normalize("NFKC", text).split("\n")
        plain = ["" if _COMMENT.match(line) else line for line in lines]
        delimiter = _delimiter(plain[:1000])
        rows = _rows(plain, delimiter)
        numeric = [line for line, row in rows.items() if any(map(is_number, row))]
        if not numeric:
            raise InputError("holds no rows of numbers")
        width = Counter(len(rows[line]) for line in numeric).most_common(1)[0][0]
        full = [line for line in numeric if len(rows[line]) == width]
        start = _start(rows, full)
        above = [row for line, row in rows.items() if line < start]
        if (
            width == 2
            and above
            and len(above[-1]) == 1
            and all(rows[n][1].isdecimal() for n in full)
        ):
            raise InputError(
                f"line {start}: {','.join(rows[start])!r} could be two columns or a decimal comma; "
                "give every column a heading, and use decimal points"
            )
        body = {line: row for line, row in rows.items() if line >= start and row not in above}
        for line, row in body.items():
            if any(row[width:]):
                raise InputError(f"line {line} has {len(row)} fields, where most rows have {width}")
        # NumPy writes its headings as a comment.
        comments = [
            _COMMENT.sub("", line, 1) for line in lines[: start - 1] if _COMMENT.match(line)
        ]
        above += [row for row in _rows(comments, delimiter).values() if len(row) == width]
        headings = [(row + [""] * width)[:width] for row in above]
        table = pd.DataFrame(list(body.values()), index=list(body), dtype=object)
        return cls(headings, table.iloc[:, :width].fillna(""), delimiter)

    @property
    def width(self) -> int:
        return self.table.shape[1]

    def names(self, index: int) -> list[str]:
        """What stands above the column, in lower case and with spaces between the words."""
        return [_folded(row[index]) for row in self.headings]

    def position(self, column: str | int) -> int:
        found = [i for i in range(self.width) if i == column]
        if isinstance(column, str):
            found = [i for i in range(self.width) if _folded(column) in self.names(i)]
        if len(found) != 1:
            problem = "several columns are called" if found else "no column"
            raise InputError(f"{problem} {column!r}; the columns are {self.listed()}")
        return found[0]

    def listed(self) -> str:
        """The columns by their fullest row of headings, or by position."""
        rows = [[""] * self.width, *self.headings]
        names = min(rows, key=lambda row: sum(name.lower() in MISSING for name in row))
        return ", ".join(repr(name) if name else str(index) for index, name in enumerate(names))


def _delimiter(lines: list[str]) -> str:
    """The first mark found in most lines. The comma comes late: it may be a decimal mark."""
    data = [line.strip() for line in lines if re.search(r"\d", line)]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in data) > len(data):
            return mark
    spaced = [line for line in data if " " in line and is_number(line.split()[-1])]
    return " " if 2 * len(spaced) > len(data) else ","


def _rows(lines: list[str], delimiter: str) -> Rows:
    """The rows that are not blank, without the columns that are all empty.

    `pd.read_csv` would lose the line numbers, and the lengths of rows that tell titles from data.
    """
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    for record in reader:
        if any(row := [cell.strip() for cell in record]):
            rows[reader.line_num] = row
    used = {index for row in rows.values() for index, cell in enumerate(row) if cell}
    return {line: [c for i, c in enumerate(row) if i in used] for line, row in rows.items()}


def _start(rows: Rows, full: list[int]) -> int:
    """The line of the first row of data, even a spoilt one.

    A title may hold a number too ("qubit,5"), so go back from a row as numeric as most are.
    """
    data = {line: sum(map(_is_datum, rows[line])) for line in full}
    usual = median_high(data.values())
    start = next(line for line in full if data[line] >= usual)
    for line in reversed([line for line in rows if line < start]):
        if len(rows[line]) != len(rows[start]) or not any(map(_is_datum, rows[line])):
            break
        start = line
    return start


def _is_datum(cell: str) -> bool:
    return is_number(cell) or re.match(r"\d+[-/.:]\d", cell) is not None


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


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
