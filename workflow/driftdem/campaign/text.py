"""A campaign's summary in words and tables, for the terminal and for the page."""

import math
from typing import Any

from driftdem.campaign.curves import WAYS
from driftdem.reporting import names

Entry = dict[str, Any]
Table = tuple[list[str], list[list[str]]]  # headings and rows


def summary_lines(summary: Entry) -> list[str]:
    lines = [overview(summary), ""]
    for headings, rows in per_round_table(summary), lambda_table(summary):
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        aligned = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in [headings, *rows])
        lines += [*aligned, ""] if rows else []
    lines += [budget_sentence(entry) for entry in summary["lambda"] if entry["budget"]]
    return [*lines, *summary["notes"]]


def overview(summary: Entry) -> str:
    runs = summary["runs"]
    shots = names.plural(sum(run["shots"] for run in runs), "shot")
    text = f"{names.plural(len(runs), 'run')}, {shots}, decoder {summary['decoder']}."
    if all(run["time"] for run in runs):
        text += f" From {runs[0]['time']} to {runs[-1]['time']}."
    return f"{text} Brackets hold 95% intervals."


def interval(entry: Entry | None, scale: float = 1.0) -> str:
    """As in "3.98 (3.91 to 4.05)", to the digit that the interval leaves."""
    if entry is None:
        return "-"
    value, low, high = (scale * entry[key] for key in ("value", "low", "high"))
    width = min(high - low, value or math.inf)
    digits = min(max(1 - math.floor(math.log10(width)), 0), 15) if width > 0 else 2
    return f"{value:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def per_round_table(summary: Entry) -> Table:
    headings = ["d", "patch", "basis", "runs", *(f"{way} error per round, %" for way in WAYS)]
    return headings, [
        [str(row["distance"] or "?"), row["patch"], row["basis"], str(len(row["runs"]))]
        + [interval(row[way], 100) for way in WAYS]
        for row in summary["per_cycle"]
    ]


def lambda_table(summary: Entry) -> Table:
    rows = []
    for entry in summary["lambda"]:
        distances, bases = "{} to {}".format(*entry["distances"]), entry["by_basis"]
        whole = entry | {"basis": " and ".join(row["basis"] for row in bases)}
        for row in [whole, *bases] if len(bases) > 1 else [whole]:
            rows.append([distances, row["basis"], *(interval(row[way]) for way in WAYS)])
    return ["distances", "basis", *(f"{way} Λ" for way in WAYS)], rows


def budget_sentence(entry: Entry) -> str:
    parts = ", ".join(
        f"{row['kind']} {row['contribution']:z.2f}"
        for row in entry["budget"]
        if abs(row["share"]) >= 0.005
    )
    inverse = 1 / entry["predicted"]["value"]
    return (
        "Predicted 1/Λ from d={} to d={}".format(*entry["distances"])
        + f" is {inverse:.2f}: {parts}."
    )
