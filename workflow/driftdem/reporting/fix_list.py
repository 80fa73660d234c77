"""The list of what to fix, with which both reports open."""

from typing import Any

import numpy as np

from driftdem.reporting import names
from driftdem.reporting.maps import Paint, painted
from driftdem.reporting.markup import folded, paragraph, table
from driftdem.reporting.names import Times

Entry = dict[str, Any]

_SHOWN = 5  # lines before the fold
_LEAST_GAIN = 0.001
_HEADINGS = ["", "gain (95%)", "part", "what is wrong", "still there?"]
_GOALS = {
    "peers": ", where its peers have",
    "own": ", and was at best",
    "circuit": ", where the circuit has",
}


def fix_table(fixes: list[Entry], faults: list[str]) -> list[str]:
    """`faults` says what is wrong with each part."""
    shown: list[list] = []
    rest: list[list] = []
    for rank, (fix, fault) in enumerate(zip(fixes, faults, strict=True), 1):
        row = [rank, gain(fix), (names.capital(part(fix)), _group(fix)), fault, presence(fix)]
        (shown if leads(fix, rank) else rest).append(row)
    first, more = (table(_HEADINGS, rows, "fixes") for rows in (shown, rest))
    if not shown:
        costly = " by enough to matter" if fixes else ""
        first = paragraph(
            f"No part is clearly worse than its peers or than it was{costly}.", "still"
        )
    return [first, folded(f"{len(rest)} with smaller gains", more) if rest else ""]


def leads(fix: Entry, rank: int) -> bool:
    """Whether a line stands before the fold. A broken part does, whatever its gain."""
    if fix["state"] or (fix["gain"] is None and fix["present"]):
        return True
    return rank <= _SHOWN and (fix["gain"] or 0) >= _LEAST_GAIN


def sweep_note(fixes: list[Entry]) -> str:
    """For a circuit with sweep bits."""
    if not any(fix["fault"] in ("worse", "varies") for fix in fixes):
        return ""
    text = (
        "The circuit has sweep bits. If they were changed between blocks of shots, a step or a "
        "part that goes up and down may only show an error that depends on the state."
    )
    return paragraph(text, "note")


def gain_paint(fixes: list[Entry]) -> list[Paint]:
    """The gains as the colours of a map, if any part has a place on it."""
    values = painted((fix, fix["gain"]) for fix in fixes if fix.get("qubits") and fix["gain"])
    return [Paint(values, "gain from repairing the part", "Reds")] if values else []


def gain(fix: Entry) -> tuple[str, str]:
    """The value and its interval."""
    if fix["gain"] is None:
        return "unknown", ""
    if fix["high"] < _LEAST_GAIN:
        return f"under {_LEAST_GAIN:.1%}", ""
    digits = 0 if fix["gain"] >= 0.1 else 1 if fix["gain"] >= 0.005 else 2
    value, low, high = (f"{100 * fix[key]:.{digits}f}" for key in ("gain", "low", "high"))
    return f"{value}%", f"({low} to {high})"


def part(fix: Entry) -> str:
    if "operation" in fix:
        return names.source(fix)
    return f"something near {names.detectors(fix)}" if fix["detectors"] else "something"


def presence(fix: Entry) -> str:
    if fix["present"]:
        return "yes"
    bursts = fix.get("count", len(fix["times"])) if fix["fault"] == "bursts" else 0
    if bursts > 1 or (fix["fault"] == "varies" and fix["present"] is None):
        return "comes and goes"
    return "unknown" if fix["present"] is None and not bursts else "no"


def _group(fix: Entry) -> str:
    others = [*names.alike(fix), *names.mimics(fix)[:2]]
    return f"cannot be told from {'; '.join(others)}" if others else ""


def levels(fix: Entry) -> str:
    """As in "Its error probability is 0.018, where its peers have 0.003."."""
    if not (fix["level"] and fix["target"]) or fix["state"] or fix["level"] <= fix["target"]:
        return ""
    what = "leak rate" if fix["operation"] == "leakage" else "error probability"
    whose = "The group's" if names.alike(fix) else "Its"
    verb = "is" if fix["present"] else "reached"
    return f"{whose} {what} {verb} {fix['level']:.2g}{_GOALS[fix['goal']]} {fix['target']:.2g}."


def fault(fix: Entry, times: Times, failed: np.ndarray | None = None) -> str:
    """What is wrong with a part of one record. `failed` has each shot's outcome, over time."""
    spans, state = fix["times"], (fix["state"] or "").capitalize()
    if fix["fault"] == "bursts":
        count = f"{len(spans)} bursts" if len(spans) > 1 else "A burst"
        when = names.listed([times.during(*span) for span in spans])
        story = f"{state} {when}." if state else f"{count}, {when}."
    elif fix.get("gradual"):
        story = f"It gets steadily worse{f', until it is {state.lower()}' if state else ''}."
    elif state and spans:
        story = f"{state} {times.during(*spans[0])}."
    elif fix["fault"] == "varies":
        story = f"{state} at times." if state else "It goes up and down."
    elif fix["fault"] == "unknown":
        story = f"Detections are unusual {times.during(*spans[0])}; no one cause can be named."
    elif fix["fault"] == "worse" and spans[0][1] is not None:
        story = f"It was worse {times.during(*spans[0])}."
    elif fix["fault"] == "worse":
        story = f"It got worse at {times.at(spans[0][0])}."
    else:
        story = "" if levels(fix) else "It is faulty from the start."
    return " ".join(filter(None, [story, levels(fix), _counted(spans, failed)]))


def _counted(spans: list[list[Any]], failed: np.ndarray | None) -> str:
    if failed is None:
        return ""
    during = np.zeros(len(failed), bool)
    for start, end in spans:
        during[start:end] = True
    if during.all() or not during.any():
        return ""
    return (
        f"Counted then: {failed[during].sum():,} failures in {during.sum():,} shots "
        f"({100 * failed[during].mean():.3g}%), against {100 * failed[~during].mean():.3g}% "
        "in the others."
    )
