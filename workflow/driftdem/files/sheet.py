"""The table in a CSV file, found under its titles and whatever separates its fields."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from statistics import median_high

import pandas as pd

from driftdem.errors import InputError
from driftdem.files.cells import MISSING, is_number

Rows = dict[int, list[str]]  # cells by line number

_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)\s*")  # but not a spreadsheet's #DIV/0!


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
