"""Tables as text. What a user wrote stays text in a spreadsheet and on a page."""

import re
from pathlib import Path
from typing import Any

import pandas as pd


def write_csv(table: pd.DataFrame, path: Path) -> None:
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    table = table.assign(**{name: table[name].map(_inert) for name in text})
    table.rename(columns=_inert).to_csv(path, index=False, lineterminator="\n")


def write_markdown(table: pd.DataFrame, path: Path) -> None:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    lines = (f"| {' | '.join(map(_cell, row))} |\n" for row in rows)
    path.write_text("".join(lines), encoding="utf-8", newline="\n")


def _inert(value: Any) -> Any:
    """A spreadsheet would run a cell that begins with one of these, unless it is a number."""
    formula = isinstance(value, str) and re.match(r"[=@\t\r]|[-+](?![\d.eE%± +-]*$)", value)
    return f"'{value}" if formula else value


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.5g}"
    return re.sub(r"([\\|<\[])", r"\\\1", " ".join(str(value).split()))
