"""Findings in words, for the terminal and for the page."""

import math
from typing import Any

from driftdem.diagnosis.causes import candidates, causes, ratio_of, state_of
from driftdem.reporting import names
from driftdem.reporting.names import Times, rounded

Entry = dict[str, Any]

_CAUSES = 3  # of one finding, that are named
_VANISHED = 1e-3  # a ratio of strengths below which one of them is as good as zero
_VISIBLE = 0.005  # a smaller change would be printed as 1.00 times
_ENDLESS = 99.5  # cycles: release 2 fitted lifetimes up to 100, and gave them no error
_ROWS = 10  # of a long list, in a terminal


def sentences(found: Entry, axis: str) -> list[str]:
    """The verdict; each change and its cause; what the model lacks; and what was not tested."""
    lacking = list(map(unmodelled, found["unmodelled"]))
    if (more := len(lacking) - _ROWS) > 1:
        lacking[_ROWS:] = [f"{more:,} weaker causes are listed by --json."]
    told = changes(found, Times(axis))
    warnings = [f"Warning: {text}" for text in found["warnings"]]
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
        f"{_heading(finding, times)}: {_story(_with_end(finding, found), times)}"
        for finding in [*found["events"], *found["lines"]]
    ]


def _with_end(finding: Entry, found: Entry) -> Entry:
    """A step that breaks a part holds until a later step changes that part again."""
    if finding.get("kind") not in ("step", "steady"):
        return finding

    def parts(event: Entry) -> set:
        return {(x["operation"], *x["qubits"]) for x in causes(event)} or set(event["detectors"])

    steps = (x for x in found["events"] if x["kind"] == "step" and x["start"] > finding["start"])
    ends = [step["start"] for step in steps if parts(step) & parts(finding)]
    return finding | {"end": min(ends, default=finding.get("end"))}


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
    kind: str = finding["kind"]
    kind = {"steady": "fault", "wander": "wandering"}.get(kind, kind)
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
    if (state := finding.get("state")) and finding["detectors"]:
        part = f"a part near {names.detectors(finding)}"
        return f"{part} {_broken(state, finding, times)}. Detections {evidence}"
    if finding["sources"]:
        return f"detections {evidence} The cause is unknown: those that fit best run against it."
    if finding.get("explained") is False:
        return f"detections {evidence} The cause is unknown: no fault that was tried explains this."
    return f"detections {evidence}"


def _seen(finding: Entry) -> str:
    if "period" in finding:
        return f"swing by ±{100 * finding['amplitude']:.3g}%"
    factor = finding.get("factor")
    if finding["kind"] == "wander" or factor is None:
        return "wander" if finding["kind"] == "wander" else "change"
    size = f"{factor:.2f}" if 0.1 <= factor < 10 else rounded(factor)
    if finding["kind"] == "steady":
        return f"are at {size} times the expected level"
    if abs(factor - 1) < _VISIBLE:
        return "change little in number"
    return f"{'rise' if factor > 1 else 'fall'} to {size} times their level"


def _did(source: Entry, finding: Entry, times: Times) -> str:
    if state := state_of(source):
        return _broken(state, finding, times)
    only = (
        f", in its {'/'.join(source['pauli'].split())} errors only" if source.get("pauli") else ""
    )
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


def _broken(state: str, finding: Entry, times: Times) -> str:
    start, end = finding.get("start", 0), finding.get("end")
    if finding.get("recovers"):
        return f"was {state} until {times.at(end if finding['kind'] == 'ramp' and end else start)}"
    if finding.get("kind") == "ramp":
        return f"is {state} by {times.at(end or start)}"
    if finding.get("kind") in ("wander", None):
        return f"is {state} at times"
    return f"{'is' if end is None else 'was'} {state} {times.during(start, end)}"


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
        return (
            f"Leakage {'of' if named else 'near'} {where}: it begins in a cycle with probability "
            f"{rate}, and lasts {_lifetime(entry)}.{tied}"
        )
    what = "Crosstalk between" if entry["kind"] == "crosstalk" else "Errors of no known kind at"
    apart = f", {entry['lag']} cycles apart" if entry.get("lag", 0) > 1 else ""
    return f"{what} {where}{apart}, with probability {rate}.{tied}"


def _lifetime(entry: Entry) -> str:
    life, stderr = entry["lifetime"], entry.get("lifetime_stderr") or 0
    if stderr > life / 2:
        least = life * math.exp(-2 * stderr / life)
        return f"at least {least:.2g} cycles; the record cannot say more"
    if stderr:
        return f"{names.measured(life, stderr)} cycles"
    return f"about {life:.2g} cycles" if life < _ENDLESS else "longer than these shots can show"


def _on(finding: Entry) -> str:
    return f" on {names.detectors(finding)}" if finding["detectors"] else ""


def _p_value(finding: Entry) -> str:
    return "p < 1e-15" if finding["p_value"] < 1e-15 else f"p = {finding['p_value']:.2g}"
