"""Findings and budgets in words, for the terminal and for the page."""

import math
from typing import TYPE_CHECKING, Any

from driftdem.reporting import names
from driftdem.reporting.names import UNITS, percent, rounded

if TYPE_CHECKING:
    from driftdem.rates.table import Rates

Entry = dict[str, Any]

_SURE = 0.8  # a source that is less probable than this is offered, not asserted
_RANKED = 4  # standard errors: the largest of a thousand shares gets three by chance
_THIN = 0.15  # relative error from the fit: the usual source has then made a few errors in all
_ENDLESS = 99.5  # cycles: lifetimes are fitted up to 100
_ROWS = 10  # of a long list, in a terminal


def sentences(found: Entry, axis: str) -> list[str]:
    """The verdict; each step, burst and period; what the model lacks; and what was not tested."""
    lacking = list(map(unmodelled, found["unmodelled"]))
    if (more := len(lacking) - _ROWS) > 1:
        lacking[_ROWS:] = [f"{more:,} weaker causes are listed by --json."]
    told = features(found, axis)
    return [verdict(found), *told, *brackets(told), *lacking, *found["untested"]]


def verdict(found: Entry) -> str:
    if found["drift"] is None:
        return "Drift could not be tested."
    if found["drift"]:
        return f"The noise drifts ({_p_value(found)}){_on({**found, 'coordinates': []})}."
    part = " in what could be tested" if found["untested"] else ""
    return f"No drift was found{part} ({_p_value(found)})."


def features(found: Entry, axis: str, budget: Entry | None = None) -> list[str]:
    """With a `budget`, a step's first source is also given its share at the end of the record."""
    unit, lines = UNITS[axis], []
    for event in found["events"]:
        step = event.get("end") is None
        when = f"at {unit} {event['start']:,.0f}"
        if not step:
            when = f"from {unit} {event['start']:,.0f} to {event['end']:,.0f}"
        seen = f"{'rise' if event['factor'] > 1 else 'fall'} to {event['factor']:.2f} times"
        story = _story(event, f"{seen} their level", budget if step else None)
        lines.append(f"{event['kind'].capitalize()} {when}: {story}")
    for line in found["lines"]:
        story = _story(line, f"swing by ±{100 * line['amplitude']:.2g}%", None)
        lines.append(f"Period of {rounded(line['period'])} {unit}s: {story}")
    return lines


def brackets(lines: list[str]) -> list[str]:
    """What the square brackets in these sentences mean, if there are any."""
    note = "Syndromes cannot tell the operations in brackets from the one that is named."
    return [note] * any(" [or " in line for line in lines)


def unmodelled(entry: Entry) -> str:
    named = bool(entry["qubits"])
    where = names.qubits(entry) if named else names.detectors({**entry, "coordinates": []})
    rate = names.measured(entry["rate"], entry["stderr"])
    others = ["-".join(map(str, qubits)) for qubits in entry.get("alternatives", [])]
    tied = f" It could as well be at {names.listed(others, 'or')}." if others else ""
    if entry["kind"] == "leakage":
        life = entry["lifetime"]
        lasts = f"about {life:.2g}" if life < _ENDLESS else f"at least {life:.0f}"
        return (
            f"Leakage {'of' if named else 'near'} {where}: it begins in a cycle with probability "
            f"{rate}, and lasts {lasts} cycles.{tied}"
        )
    what = "Crosstalk between" if entry["kind"] == "crosstalk" else "Errors of no known kind at"
    apart = f", {entry['lag']} cycles apart" if entry.get("lag", 0) > 1 else ""
    return f"{what} {where}{apart}, with probability {rate}.{tied}"


def budget_lines(rates: "Rates", result: Entry) -> list[str]:
    """The prediction, and a table of the largest shares."""
    lines, rows = prediction(result, rates.axis), share_rows(result)
    if rows:
        shown = [share_headings(result), *rows[:_ROWS]]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in shown), ""]
        lines += [f"{len(rows) - _ROWS:,} more have smaller shares."] * (len(rows) > _ROWS)
    return [*lines, *share_notes(result), *(f"Warning: {text}" for text in result["warnings"])]


def prediction(result: Entry, axis: str) -> list[str]:
    stated, unit = result["per_cycle"] or result, UNITS[axis]
    if stated["logical_error_rate"] is None:
        return [
            "Logical errors are too rare for this simulation to give their rate. Under matching it "
            f"is below {stated['high']:.2g} per {unit}."
        ]
    lines = [f"Predicted logical error rate under matching: {_interval(stated, unit)}."]
    if result["per_cycle"]:
        lines.append(f"Over all the cycles that makes {_interval(result, 'shot')}.")
    course = result["over_time"]
    rate, edges = course["logical_error_rate"], course["edges"]
    if max(course["low"]) > min(course["high"]):
        worst = rate.index(max(rate))
        lines.append(
            f"It moves between {min(rate):.2g} and {max(rate):.2g}, is highest from {unit} "
            f"{edges[worst]:,} to {edges[worst + 1]:,}, and ends at {rate[-1]:.2g}."
        )
    if (result["fit_error"] or 0) > _THIN:
        lines.append("The record holds few errors, so this leans on the noise that was given.")
    if result["warnings"]:
        lines.append(
            "It holds only as far as the model fits the record: see the warnings. Errors that the "
            "model lacks, such as leakage, make it too low."
        )
    return lines


def largest(result: Entry) -> list[str]:
    """A sentence on the largest share, which names its source only if that stands out."""
    first, *others = result["sources"] or result["sites"]
    if first["share"] is None:
        return []
    scale = result["noise_scale"]
    start = f"At {scale:.2g} times the fitted noise" if scale > 1 else "Over the record"
    share = percent(first["share"], first["share_stderr"])
    rivals = sum(
        first["share"] - x["share"] < 2 * math.hypot(first["share_stderr"], x["share_stderr"])
        for x in others
    )
    if rivals:
        return [
            f"{start}, no one share of the logical errors stands out: the largest is {share}, "
            f"and {rivals:,} more cannot be told from it."
        ]
    return [f"{start}, {names.source(first)} causes the most logical errors: {share}."]


def share_headings(result: Entry) -> list[str]:
    about = ["strength", "source"] if result["sources"] else ["site"]
    return ["share", *["at the end"] * moves(result), *about]


def share_rows(result: Entry) -> list[list[str]]:
    """A row for each source or site; none if there are no shares."""
    rows, final = [], moves(result)
    for entry in result["sources"] or result["sites"]:
        if entry["share"] is not None:
            row = [percent(entry["share"], entry["share_stderr"])]
            row += [percent(entry["final_share"], entry["final_stderr"])] if final else []
            row += [names.measured(entry["p"], entry["stderr"])] if "p" in entry else []
            rows.append([*row, " + ".join([names.label(entry), *names.alike(entry)])])
    return rows


def share_notes(result: Entry) -> list[str]:
    rest = result["unexplained"]
    if rest["share"] is None:
        return ["No shares can be given: failures do not measurably grow with the noise."]
    notes, first = [], (result["sources"] or result["sites"])[0]
    if first["share"] < _RANKED * first["share_stderr"]:
        notes.append("The shares are too uncertain to be ranked: their order is mostly chance.")
    if result["noise_scale"] > 1:
        notes.append(f"The shares are those at {result['noise_scale']:.2g} times the fitted noise.")
    if not result["sources"]:
        notes.append("These rates hold no circuit, so shares go by site and not by gate.")
    if rest["share"] > 0:
        notes.append(
            "Mechanisms that the circuit lacks, or that flip no detector, have a share of "
            f"{percent(rest['share'], rest['share_stderr'])}."
        )
    return notes


def moves(result: Entry) -> bool:
    """Whether the end of the record has shares of its own."""
    return any(
        entry["final_share"] is not None and abs(entry["final_share"] - entry["share"]) > 1e-6
        for entry in result["sources"] or result["sites"]
        if entry["share"] is not None
    )


def _story(finding: Entry, seen: str, budget: Entry | None) -> str:
    """What changed in the circuit, where that is known, and then what the detectors saw."""
    sources = finding["sources"]
    where = _on({**finding, "coordinates": []} if sources else finding)
    evidence = f"{seen}{where} ({_p_value(finding)})."
    if sure := [entry for entry in sources if entry["probability"] >= _SURE]:
        told = [f"{names.source(entry)}{_alike(entry)} {_did(entry)}" for entry in sure]
        told[0] += _now(sure[0], budget)
        more = [f"{len(told) - 3} more changed too"] * (len(told) > 3)
        return f"{'; '.join(told[:3] + more)}. Detections {evidence}"
    offered = [f"{names.source(entry)} ({entry['probability']:.0%})" for entry in sources[:3]]
    guess = f" The cause may be {names.listed(offered, 'or')}." if offered else ""
    return f"detections {evidence}{guess}"


def _did(entry: Entry) -> str:
    if "amplitude" in entry:
        size = entry["amplitude"]
        return "oscillates" if size is None else f"swings by ±{100 * size:.0f}%"
    factor = entry["factor"]
    to = f" (to p = {entry['p']:.2g})" if entry["p"] is not None else ""
    if factor is None:
        return f"got worse{to}"
    if factor >= 1.5:
        return f"got {factor:.1f} times worse{to}"
    return f"got {abs(factor - 1):.0%} {'worse' if factor > 1 else 'better'}{to}"


def _now(entry: Entry, budget: Entry | None) -> str:
    """The share of the source that has this operation's name."""
    rows = budget["sources"] if budget and budget["noise_scale"] == 1 and moves(budget) else []
    for row in rows:
        same = all(row[key] == entry[key] for key in ("operation", "qubits"))
        if same and row["final_share"] is not None:
            share = percent(row["final_share"], row["final_stderr"])
            return f", and at the end of the record causes {share} of the logical errors"
    return ""


def _alike(entry: Entry) -> str:
    others = names.alike(entry)
    return f" [or {names.listed(others, 'or')}]" if others else ""


def _interval(stated: Entry, unit: str) -> str:
    rate, low, high = (stated[key] for key in ("logical_error_rate", "low", "high"))
    return f"{rate:.3g} per {unit} (95%: {low:.3g} to {high:.3g})"


def _on(finding: Entry) -> str:
    return f" on {names.detectors(finding)}" if finding["detectors"] else ""


def _p_value(finding: Entry) -> str:
    return "p < 1e-15" if finding["p_value"] < 1e-15 else f"p = {finding['p_value']:.2g}"
