"""Findings in words, for the terminal and for the page."""

from typing import Any

UNITS = {"rounds": "cycle", "shots": "shot"}


def sentences(found: dict[str, Any], axis: str) -> list[str]:
    """The verdict, then one sentence for each period, step and burst."""
    unit = UNITS[axis]
    if found["drift"]:
        where = f" on {_detectors(found['detectors'])}" if found["detectors"] else ""
        verdict = f"The noise drifts ({_p_value(found)}){where}."
    else:
        verdict = f"No drift was found ({_p_value(found)})."
    lines = [
        f"Period of {_rounded(line['period'])} {unit}s: detections swing by "
        f"±{100 * line['amplitude']:.2g}%{_evidence(line)}"
        for line in found["lines"]
    ]
    events = [
        f"{event['kind'].capitalize()} {_when(event, unit)}: detections "
        f"{'rise' if event['factor'] > 1 else 'fall'} to {event['factor']:.2f} times their level"
        f"{_evidence(event)}"
        for event in found["events"]
    ]
    return [verdict, *lines, *events]


def _when(event: dict[str, Any], unit: str) -> str:
    if event.get("end") is None:
        return f"at {unit} {event['start']:,.0f}"
    return f"from {unit} {event['start']:,.0f} to {event['end']:,.0f}"


def _evidence(finding: dict[str, Any]) -> str:
    where = f" on {_detectors(finding['detectors'])}" if finding["detectors"] else ""
    return f"{where} ({_p_value(finding)})."


def _detectors(detectors: list[int]) -> str:
    more = f" and {len(detectors) - 6} more" if len(detectors) > 8 else ""
    return ", ".join(f"D{d}" for d in (detectors[:6] if more else detectors)) + more


def _p_value(finding: dict[str, Any]) -> str:
    return "p < 1e-15" if finding["p_value"] < 1e-15 else f"p = {finding['p_value']:.2g}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
