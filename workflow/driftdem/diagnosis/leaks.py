"""Qubits that start or stop leaking, as the sources of the events that they make."""

from typing import Any

from driftdem.diagnosis.unmodelled import leakage_changes
from driftdem.rates.table import Rates
from driftdem.structure.sites import Sites

_SAME_TIME = 0.04  # of the record: the leak rates are fitted in coarser bins than the events


def with_leakage(events: list[dict[str, Any]], rates: Rates) -> list[dict[str, Any]]:
    """Name the qubit in each event of unknown cause that is at its detectors and its time.

    A change of leakage that no event shows becomes a step of its own.
    """
    unknown, added = [x for x in events if not x["sources"]], []
    for change in leakage_changes(rates):
        leeway = _SAME_TIME * rates.edges[-1]
        own = [x for x in events if _shows(x, change, leeway)]
        if not own:
            added.append(_step(change, Sites(rates.structure)))
        for event in (x for x in own if any(x is other for other in unknown)):
            named = [x["qubits"] for x in event["sources"]]
            if change["qubits"] and change["qubits"] not in named:
                event |= {"explained": True, "sources": [*event["sources"], _source(change)]}
    return events + added


def _shows(event: dict[str, Any], change: dict[str, Any], leeway: float) -> bool:
    times = event["start"], event.get("end", event["start"])
    near = times[0] - leeway <= change["time"] <= times[1] + leeway
    return near and bool(set(event["detectors"]) & set(change["detectors"]))


def _step(change: dict[str, Any], sites: Sites) -> dict[str, Any]:
    places = (sites.detectors[sites.names.index(name)] for name in change["detectors"])
    return {
        "kind": "step",
        "start": change["time"],
        "factor": _source(change)["factor"] or 1.0,
        "p_value": change["p_value"],
        "detectors": change["detectors"],
        "coordinates": [list(sites.place(int(detector))) for detector in places],
        "explained": True,
        "state": None,
        "recovers": change["after"] < change["before"],
        "sources": [_source(change)] if change["qubits"] else [],
    }


def _source(change: dict[str, Any]) -> dict[str, Any]:
    before, after = change["before"], change["after"]
    return {
        "operation": "leakage",
        "qubits": change["qubits"],
        "coordinates": change["coordinates"],
        "pauli": None,
        "alike": [],
        "probability": 1 - change["p_value"],
        "state": None,
        "factor": after / before if before else None,
        "before": before,
        "p": after,
    }
