"""What the events show and the model lacked."""

from typing import Any

import stim

from driftdem.rates.table import Rates


def unmodelled(rates: Rates) -> list[dict[str, Any]]:
    """Leakage, crosstalk and the rest, the strongest first; empty unless `discover` was asked for.

    docs/checks.md describes the entries.
    """
    causes = rates.info.get("discovery", {}).get("causes", [])
    circuit = stim.Circuit(rates.structure.circuit if causes else "")
    points = circuit.get_final_qubit_coordinates()
    return [
        {**cause, "coordinates": [points.get(qubit, []) for qubit in cause["qubits"]]}
        for cause in causes
    ]
