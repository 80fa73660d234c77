"""A budget in words, for the terminal and for the page."""

import math
from typing import TYPE_CHECKING, Any

from driftdem.logical.budget import SHOWS_LEAKAGE
from driftdem.reporting import names
from driftdem.reporting.names import UNITS, percent

if TYPE_CHECKING:
    from driftdem.rates.table import Rates

Entry = dict[str, Any]

_RANKED = 4  # standard errors: the largest of a thousand shares gets three by chance
_THIN = 0.15  # relative error from the fit: the usual source has then made a few errors in all
_ROWS = 10  # of a long list, in a terminal
_NAMED = 3  # broken parts, leaking qubits or pairs that a sentence names
_DECODERS = {
    "matching": "matching",
    "correlated": "correlated matching",
    "belief": "belief matching",
}


def budget_lines(rates: "Rates", result: Entry) -> list[str]:
    """The prediction, a table of the largest shares, and the totals by kind."""
    lines, rows = prediction(result, rates.axis), share_rows(result)
    if rows:
        shown = [share_headings(result), *rows[:_ROWS]]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in shown), ""]
    if len(rows) > _ROWS:
        lines.append(f"{len(rows) - _ROWS:,} more have smaller shares.")
    return [*lines, *share_notes(result), *(f"Warning: {text}" for text in result["warnings"])]


def prediction(result: Entry, axis: str) -> list[str]:
    """The rate, its course over time, and how far it can be trusted."""
    unit, decoder, cycle = UNITS[axis], _DECODERS[result["decoder"]], result["per_cycle"]
    stated = cycle if axis == "rounds" else result
    if stated["logical_error_rate"] is None:
        return [
            f"Logical errors are too rare for this simulation to give their rate. Under {decoder} "
            f"the model's rate is below {stated['high']:.2g} per {unit}.",
            *_caveats(result),
        ]
    lines = [f"Predicted logical error rate under {decoder}: {_interval(stated, unit)}."]
    if axis == "rounds":
        lines.append(f"Over all the cycles that makes {_interval(result, 'shot')}.")
    elif cycle and cycle["rounds"] > 1:
        lines.append(
            f"Spread over {cycle['rounds']:,} rounds, that is {_interval(cycle, 'round')}."
        )
    course = result["over_time"]
    rate, edges = course["logical_error_rate"], course["edges"]
    if max(course["low"]) > min(course["high"]):
        worst = rate.index(max(rate))
        lines.append(
            f"It moves between {min(rate):.2g} and {max(rate):.2g} per {unit}, is highest from "
            f"{unit} {edges[worst]:,} to {edges[worst + 1]:,}, and ends at {rate[-1]:.2g}."
        )
    if (result["fit_error"] or 0) > _THIN:
        lines.append("The record holds few errors, so this leans on the noise that was given.")
    return [*lines, *_caveats(result)]


def largest(result: Entry) -> list[str]:
    """A sentence on the largest share, which names its source only if that stands out."""
    first, *others = result["sources"] or result["sites"]
    if first["share"] is None:
        return []
    scale = result["noise_scale"]
    start = f"At {scale:.2g} times the fitted noise" if scale > 1 else "Over the record"
    rivals = sum(
        first["share"] - x["share"] < 2 * math.hypot(first["share_stderr"], x["share_stderr"])
        for x in [*others, *result["leakage"], *result["crosstalk"]]
    )
    if rivals:
        return [
            f"{start}, no one share of the logical errors stands out: the largest of a source is "
            f"{_share(first)}, and {rivals:,} more may be as large."
        ]
    return [f"{start}, {names.group(first)} causes the most logical errors: {_share(first)}."]


def share_headings(result: Entry) -> list[str]:
    headings = ["share", "at the end"] if moves(result) else ["share"]
    return [*headings, "strength", "source"] if result["sources"] else [*headings, "site"]


def share_rows(result: Entry) -> list[list[str]]:
    """A row for each source or site; none if there are no shares."""
    rows, final = [], moves(result)
    for entry in result["sources"] or result["sites"]:
        if entry["share"] is not None:
            row = [_share(entry)]
            row += [percent(entry["final_share"], entry["final_stderr"])] if final else []
            row += [names.measured(entry["p"], entry["stderr"])] if "p" in entry else []
            rows.append([*row, " + ".join([names.label(entry), *names.alike(entry)])])
    return rows


def share_notes(result: Entry) -> list[str]:
    """What the table of sources leaves out, and what it needs to be read rightly."""
    rest, notes = result["unexplained"], _broken(result["broken"])
    if rest["share"] is None:
        return [*notes, "No shares can be given: failures do not measurably grow with the noise."]
    kinds = [f"{entry['kind']} {_share(entry)}" for entry in result["kinds"] if entry["share"]]
    if result["sources"] or len(kinds) > 1:
        notes.append(f"By kind: {', '.join(kinds)}.")
    for kind in "leakage", "crosstalk":
        if entries := result[kind][:_NAMED]:
            places = ", ".join(f"{_place(entry)} {_share(entry)}" for entry in entries)
            notes.append(f"The largest shares of {kind}: {places}.")
    first = (result["sources"] or result["sites"])[0]
    if first["share"] < _RANKED * first["share_stderr"]:
        notes.append("The shares are too uncertain to be ranked: their order is mostly chance.")
    if result["noise_scale"] > 1:
        notes.append(f"The shares are those at {result['noise_scale']:.2g} times the fitted noise.")
    if not result["sources"]:
        notes.append("These rates hold no circuit, so shares go by site and not by gate.")
    if rest["share"] > 0:
        notes.append("Unexplained are the mechanisms that no operation makes, or no detector sees.")
    return notes


def moves(result: Entry) -> bool:
    """Whether the end of the record has shares of its own."""
    return any(
        entry["final_share"] is not None and abs(entry["final_share"] - entry["share"]) > 1e-6
        for entry in result["sources"] or result["sites"]
        if entry["share"] is not None
    )


def _caveats(result: Entry) -> list[str]:
    if (
        result["lower_bound"]
        and result["per_cycle"]
        and result["per_cycle"]["rounds"] < SHOWS_LEAKAGE
    ):
        return [
            "On hardware this is a lower bound: shots of so few rounds cannot show leakage, and "
            "neither the rate nor its interval includes errors that the model lacks."
        ]
    if result["lower_bound"]:
        return [
            "This is a lower bound: the record has correlated errors that the model lacks, and "
            "neither the rate nor its interval includes them. See the warnings."
        ]
    if result["warnings"]:
        return ["It holds only as far as the model fits the record: see the warnings."]
    return []


def _broken(entries: list[Entry]) -> list[str]:
    entries = [entry for entry in entries if entry["gain"] > 2 * entry["gain_stderr"]]
    lines = [
        f"Without {names.group(entry)}, which is broken, the record would have "
        f"{percent(entry['gain'], entry['gain_stderr'])} fewer logical errors."
        for entry in entries[:_NAMED]
    ]
    if len(entries) > _NAMED:
        lines.append(f"--json lists {len(entries) - _NAMED:,} more such parts.")
    return lines


def _place(entry: Entry) -> str:
    return names.qubits(entry) if entry["qubits"] else "unnamed qubits"


def _share(entry: Entry) -> str:
    return percent(entry["share"], entry["share_stderr"])


def _interval(stated: Entry, unit: str) -> str:
    rate, low, high = (stated[key] for key in ("logical_error_rate", "low", "high"))
    return f"{rate:.3g} per {unit} (95%: {low:.3g} to {high:.3g})"
