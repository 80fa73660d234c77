"""What the events show beyond the model's own mechanisms: leakage, crosstalk and the rest."""

from typing import Any

import numpy as np
import stim

from driftdem.leakage.naming import changed_qubits, leaky_qubits, strongest_first
from driftdem.rates.table import Rates
from driftdem.structure.sites import Sites


def unmodelled(rates: Rates) -> list[dict[str, Any]]:
    """The fitted leakage, and what `discover` found, the strongest first.

    docs/leakage.md describes the entries.
    """
    causes = rates.info.get("discovery", {}).get("causes", [])
    if rates.leakage:
        others = [cause for cause in causes if cause["kind"] != "leakage"]
        causes = strongest_first(leaky_qubits(rates.structure, rates.leakage) + others)
    return _with_coordinates(rates, causes)


def leakage_changes(rates: Rates) -> list[dict[str, Any]]:
    """The qubits that start or stop leaking, with the time and their leaks in a cycle."""
    if rates.leakage is None:
        return []
    return _with_coordinates(rates, [*changed_qubits(rates.structure, rates.leakage)])


def crosstalk_classes(rates: Rates) -> dict[tuple[int, ...], list[int]]:
    """The classes that `discover` added for each pair of qubits; under () without a circuit.

    A mechanism's copies in the first and last cycles are classes of the same shape.
    """
    s = rates.structure
    found: dict[tuple[int, ...], list[int]] = {}
    for cause in rates.info.get("discovery", {}).get("causes", []):
        if cause["kind"] == "crosstalk" and (labels := set(cause.get("labels", ()))):
            kinds = Sites(s).kinds
            first = [k for k, label in enumerate(s.labels) if label in labels]
            classes = np.flatnonzero(np.isin(kinds, kinds[first])).tolist()
            found.setdefault(tuple(cause["qubits"]), []).extend(classes)
    return found


def _with_coordinates(rates: Rates, entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    points = stim.Circuit(rates.structure.circuit if entries else "").get_final_qubit_coordinates()
    return [x | {"coordinates": [points.get(qubit, []) for qubit in x["qubits"]]} for x in entries]
