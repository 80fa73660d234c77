"""A campaign's summary in words and tables, for the terminal and for the page."""

import math
from typing import Any

import stim

from driftdem.campaign.curves import WAYS
from driftdem.reporting import fix_list, names
from driftdem.structure.names import plural, some

Entry = dict[str, Any]
Table = tuple[list[str], list[list[str]]]  # headings and rows

_LEAST_SHARE = 0.005  # of a kind that is listed
_COLUMNS = ("contribution", "z.2f"), ("share", "z.0%")
# The terms of 1/Λ from d=3 to 5 in Fig. 4a of Nature 614, 676 (2023); Table III of its supplement.
_SYCAMORE = {
    "two-qubit gates": 0.264,
    "crosstalk": 0.150,
    "idle": 0.172,
    "readout and reset": 0.120,
    "leakage": 0.105,
    "one-qubit gates": 0.086,
}
GOOGLE_NOTE = (
    "The last column is the budget of Google's Sycamore chip (Nature 614, 676, Fig. 4a), whose 1/Λ "
    "adds to 0.90. Google simulated a model made from separate calibrations, and this budget comes "
    "from the runs' own detection events. So stray interactions, which Google lists as crosstalk, "
    "count here towards the operations that they resemble."
)


def summary_lines(summary: Entry) -> list[str]:
    lines = [overview(summary), ""]
    for headings, rows in per_round_table(summary), lambda_table(summary):
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        aligned = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in [headings, *rows])
        lines += [*aligned, ""] if rows else []
    lines += [budget_sentence(entry) for entry in summary["lambda"] if entry["budget"]]
    for rank, fix in enumerate(summary["fixes"], 1):
        if fix_list.leads(fix, rank):
            lines.append(
                f"Fix {rank}, gain {' '.join(fix_list.gain(fix)).strip()}: "
                f"{names.group(fix) if 'operation' in fix else fix_list.part(fix)}. "
                f"{fault(fix, summary)} Still there: {fix_list.presence(fix)}."
            )
    return [*lines, *summary["notes"]]


def overview(summary: Entry) -> str:
    runs = summary["runs"]
    shots = plural(sum(run["shots"] for run in runs), "shot")
    text = f"{plural(len(runs), 'run')}, {shots}, decoder {summary['decoder']}."
    if all(run["time"] for run in runs):
        text += f" From {runs[0]['time']} to {runs[-1]['time']}."
    return f"{text} Brackets hold 95% intervals."


def interval(entry: Entry | None, scale: float = 1.0) -> str:
    """As in "3.98 (3.91 to 4.05)", to the digit that the interval leaves."""
    if entry is None:
        return "-"
    value, low, high = (scale * entry[key] for key in ("value", "low", "high"))
    width = max(min(high - low, value), (high - low) / 100)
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


def fault(fix: Entry, summary: Entry) -> str:
    """What is wrong with a part, and in which runs."""
    times = {run["name"]: run["time"] for run in summary["runs"]}

    def run(name: str) -> str:
        return f"{name} ({times[name]})" if times[name] else name

    runs = fix["runs"]
    if "story" in fix:
        if len(runs) == 1:
            return f"In run {run(runs[0])}: {fix['story']}"
        seen = f"{fix['count']} bursts" if fix["fault"] == "bursts" else "Seen"
        return f"{seen} in {len(runs)} runs. In {run(runs[-1])}: {fix['story']}"
    where = f"Worse in {some(map(run, runs), 2)} than in {run(fix['best'])}. " if runs else ""
    return f"{where}{fix_list.levels(fix)}".strip()


def chip_table(groups: list[Entry]) -> Table:
    headings = ["error probability", "runs", "lowest", "highest", "operations"]
    return headings, [
        [
            names.measured(group["p"], group["stderr"]),
            str(len(group["runs"])),
            *(f"{pick(run['p'] for run in group['runs']):.2g}" for pick in (min, max)),
            " + ".join([names.label(group), *names.alike(group)]),
        ]
        for group in groups
    ]


def budget_sentence(entry: Entry) -> str:
    parts = ", ".join(
        f"{row['kind']} {row['contribution']:z.2f}"
        for row in entry["budget"]
        if abs(row["share"]) >= _LEAST_SHARE
    )
    inverse = 1 / entry["predicted"]["value"]
    return (
        "Predicted 1/Λ from d={} to d={}".format(*entry["distances"])
        + f" is {inverse:.2f}: {parts}."
    )


def _family(kind: str) -> str:
    """The row of Google's budget that holds a kind of operation."""
    if names.kind(kind) in ("readout", "reset"):
        return "readout and reset"
    try:
        gate = stim.gate_data(kind)
    except IndexError:
        return kind
    return "one-qubit gates" if gate.is_single_qubit_gate else "two-qubit gates"


def budget_table(entry: Entry) -> Table:
    """The kinds in Google's families, beside its shares."""
    families: dict[str, list[Entry]] = {name: [] for name in _SYCAMORE}
    for row in entry["budget"]:
        if abs(row["share"]) >= _LEAST_SHARE:
            families.setdefault(_family(row["kind"]), []).append(row)
    rows = []
    for name, kinds in families.items():
        ours = [f"{sum(x[key] for x in kinds):{form}}" for key, form in _COLUMNS] if kinds else "--"
        theirs = f"{_SYCAMORE[name] / sum(_SYCAMORE.values()):.0%}" if name in _SYCAMORE else "-"
        rows.append([name, ", ".join(x["kind"] for x in kinds), *ours, theirs])
    return ["family", "kinds", "part of 1/Λ", "share", "share in Google's budget"], rows
