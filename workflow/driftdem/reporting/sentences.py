"""Findings and budgets in words, for the terminal and for the page."""

import math
from typing import TYPE_CHECKING, Any

from driftdem.diagnosis.causes import candidates, causes, ratio_of
from driftdem.reporting import names
from driftdem.reporting.names import UNITS, Times, percent, rounded

if TYPE_CHECKING:
    from driftdem.rates.table import Rates

Entry = dict[str, Any]

_CAUSES = 3  # of one finding, that are named
_VANISHED = 1e-3  # a ratio of strengths below which one of them is as good as zero
_VISIBLE = 0.005  # a smaller change would be printed as 1.00 times
_RANKED = 4  # standard errors: the largest of a thousand shares gets three by chance
_THIN = 0.15  # relative error from the fit: the usual source has then made a few errors in all
_ENDLESS = 99.5  # cycles: lifetimes are fitted up to 100
_ROWS = 10  # of a long list, in a terminal


def sentences(found: Entry, axis: str) -> list[str]:
    """The verdict; each change and its cause; what the model lacks; and what was not tested."""
    lacking = list(map(unmodelled, found["unmodelled"]))
    if (more := len(lacking) - _ROWS) > 1:
        lacking[_ROWS:] = [f"{more:,} weaker causes are listed by --json."]
    told = changes(found, Times(axis))
    warnings = [f"Warning: {text}" for text in found.get("warnings", [])]
    return [verdict(found), *told, *brackets(found), *lacking, *found["untested"], *warnings]


def verdict(found: Entry) -> str:
    broken = " Something is wrong from the start." if _has(found, steady=True) else ""
    if found["drift"] is None:
        return f"Drift could not be tested.{broken}"
    if found["drift"]:
        return f"The noise drifts ({_p_value(found)}){_on({**found, 'coordinates': []})}.{broken}"
    if _has(found, steady=False):
        return f"The test for drift is not significant ({_p_value(found)}), but the fit changes."
    part = " in what could be tested" if found["untested"] else ""
    return f"No drift was found{part} ({_p_value(found)}).{broken}"


def _has(found: Entry, *, steady: bool) -> bool:
    return any((x.get("kind") == "steady") == steady for x in [*found["events"], *found["lines"]])


def changes(found: Entry, times: Times) -> list[str]:
    """A sentence or two for each event and each period."""
    return [
        f"{_heading(finding, times)}: {_story(finding, times)}"
        for finding in [*found["events"], *found["lines"]]
    ]


def brackets(found: Entry) -> list[str]:
    """What the square brackets in the sentences mean, if there are any."""
    named = (x for finding in [*found["events"], *found["lines"]] for x in finding["sources"])
    if not any(source.get("alike") for source in named):
        return []
    return ["Syndromes cannot tell the operations in brackets from the one that is named."]


def _heading(finding: Entry, times: Times) -> str:
    if "period" in finding:
        return f"Period of {rounded(finding['period'])} {times.unit}s"
    if finding["kind"] == "step":
        return f"Step at {times.at(finding['start'])}"
    kind = {"steady": "Fault", "wander": "Wandering"}.get(finding["kind"], finding["kind"])
    return f"{kind.capitalize()} {times.during(finding['start'], finding.get('end'))}"


def _story(finding: Entry, times: Times) -> str:
    """What changed in the circuit, where that is known, and then what the detectors saw."""
    sure = causes(finding)
    where = _on({**finding, "coordinates": []} if sure else finding)
    evidence = f"{_seen(finding)}{where} ({_p_value(finding)})."
    if sure:
        told = [f"{names.group(x)} {_did(x, finding, times)}" for x in sure[:_CAUSES]]
        if len(sure) > _CAUSES:
            told.append(f"{len(sure) - _CAUSES} more changed too")
        return f"{'; '.join(told)}. Detections {evidence}"
    if possible := candidates(finding)[:_CAUSES]:
        offered = [f"{names.group(x)} ({x['probability']:.0%})" for x in possible]
        return f"detections {evidence} The cause may be {names.listed(offered, 'or')}."
    if finding["sources"] or not finding.get("explained", True):
        return f"detections {evidence} The cause is unknown: no fault that was tried explains this."
    return f"detections {evidence}"


def _seen(finding: Entry) -> str:
    if "period" in finding:
        return f"swing by ±{100 * finding['amplitude']:.3g}%"
    factor = finding.get("factor")
    if finding["kind"] == "wander" or factor is None:
        return "wander" if finding["kind"] == "wander" else "change"
    if finding["kind"] == "steady":
        return f"are at {factor:.2f} times the expected level"
    if abs(factor - 1) < _VISIBLE:
        return "change little in number"
    return f"{'rise' if factor > 1 else 'fall'} to {factor:.2f} times their level"


def _did(source: Entry, finding: Entry, times: Times) -> str:
    if state := source.get("state"):
        end = finding.get("end")
        tense = "is" if end is None else "was"
        return f"{tense} {state} {times.during(finding.get('start', 0), end)}"
    only = f", in its {source['pauli']} errors only" if source.get("pauli") else ""
    if "period" in finding:
        size = source.get("amplitude")
        return ("oscillates" if size is None else f"swings by ±{100 * size:.0f}%") + only
    before, after, ratio = source.get("before"), source["p"], ratio_of(source)
    if finding["kind"] == "wander":
        return f"wanders{only}"
    if finding["kind"] == "steady":
        return (f"has an error probability of {after:.2g}" if after else "is faulty") + only
    if ratio is None:
        return f"changed{only}" + (f" (to {after:.2g})" if after else "")
    if ratio < _VANISHED:
        return f"got better{only}, and its errors became too rare to measure"
    levels = f" (to {after:.2g})" if after else ""
    if before and after:
        digits = 3 if abs(ratio - 1) < 0.2 else 2
        levels = f" (from {before:.{digits}g} to {after:.{digits}g})"
    return f"got {_by(ratio)}{only}{levels}"


def _by(ratio: float) -> str:
    direction, size = ("worse", ratio) if ratio > 1 else ("better", 1 / ratio)
    if size > 1 / _VANISHED:
        return f"much {direction}"
    if size >= 1.5:
        return f"{size:.{0 if size >= 20 else 1}f} times {direction}"
    return f"{abs(ratio - 1):.0%} {direction}" if size > 1.01 else f"slightly {direction}"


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


def _interval(stated: Entry, unit: str) -> str:
    rate, low, high = (stated[key] for key in ("logical_error_rate", "low", "high"))
    return f"{rate:.3g} per {unit} (95%: {low:.3g} to {high:.3g})"


def _on(finding: Entry) -> str:
    return f" on {names.detectors(finding)}" if finding["detectors"] else ""


def _p_value(finding: Entry) -> str:
    return "p < 1e-15" if finding["p_value"] < 1e-15 else f"p = {finding['p_value']:.2g}"
