"""The fitted leakage of each qubit, as a rates file stores it. docs/leakage.md has the model."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

# The columns of `Leakage.parameters`. From SURVIVAL on they are probabilities.
PARAMETERS = (
    RATE,  # leaks in a cycle
    DECAY,  # ln of the rate at which a leak ends by itself, in 1 / cycles
    CARRIED,  # leaks under way when a shot begins, as a share of those late in a long shot
    SURVIVAL,  # that a leak outlasts a reset
    OWN,  # that a two-qubit gate depolarizes the leaked qubit
    PARTNER,  # that it then depolarizes the other qubit too
    PHASE,  # that it dephases the other qubit, in the basis that the gate preserves
    READOUT,  # that a measurement of the leaked qubit gives a random result
) = range(8)

_PREFIX = "leakage."


@dataclass(frozen=True, eq=False)
class Leakage:
    """Leaks begin independently at each qubit's two-qubit gates, and end at random."""

    qubits: np.ndarray  # the circuit's indices; without a circuit, numbers of sets of sites
    parameters: np.ndarray  # [qubits, PARAMETERS]
    stderr: np.ndarray  # [qubits, PARAMETERS]
    rate_covariance: np.ndarray  # [qubits, qubits]
    lifetime: np.ndarray  # the mean cycles that a leak lasts, resets included
    lifetime_stderr: np.ndarray
    total_error: float  # the relative standard error of the detections that all leakage causes
    edges: np.ndarray  # [bins + 1]: shots or cycles
    rates: np.ndarray  # [bins, qubits]: the leaks in a cycle, over time
    rates_stderr: np.ndarray  # [bins, qubits]
    pauli: np.ndarray  # [classes]: the Pauli rate that remains, over the fitted rate
    pauli_spread: np.ndarray  # [classes]: its relative variance
    decoder: np.ndarray  # [classes]: the rate for decoders, over the fitted rate

    @property
    def rate(self) -> np.ndarray:
        """Each qubit's leaks in a cycle, averaged over the record."""
        return self.parameters[:, RATE]

    @property
    def rate_stderr(self) -> np.ndarray:
        return self.stderr[:, RATE]

    def at(self, time: Any) -> np.ndarray:
        """Each qubit's leaks in a cycle, at one shot or cycle or at each of several."""
        return self.rates[np.searchsorted(self.edges[1:-1], time, side="right")]

    def arrays(self) -> dict[str, np.ndarray]:
        """Named for a file. docs/formats.md describes them."""
        return {_PREFIX + name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Leakage | None":
        if _PREFIX + "qubits" not in arrays:
            return None
        stored: dict[str, Any] = {x.name: arrays[_PREFIX + x.name] for x in fields(cls)}
        stored["total_error"] = float(stored["total_error"])
        return cls(**stored)
