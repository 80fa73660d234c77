"""Leakage, as Pauli flips in stim's frame simulator. docs/simulation.md has the model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from driftdem.structure.channels import acts, applications


class GateLayer(NamedTuple):
    """A stretch of noiseless circuit that ends with two-qubit gates, on distinct qubits."""

    circuit: stim.Circuit
    resets: np.ndarray  # the qubits that are reset before those gates
    pairs: np.ndarray  # [2, gates]


class Leaked:
    """Which qubits are leaked in each shot. It adds their errors to a simulator, layer by layer."""

    def __init__(self, relax: np.ndarray, shots: int, rng: np.random.Generator) -> None:
        self._relax, self._rng = relax, rng
        self._leaked = np.zeros((len(relax), shots), bool)

    def run(self, simulator: stim.FlipSimulator, layers: list[GateLayer], leak: np.ndarray) -> None:
        """`leak` is each qubit's chance to leak at a gate."""
        leaked, rng = self._leaked, self._rng
        for circuit, resets, pairs in layers:
            simulator.do(circuit)
            leaked[resets] = False
            if not pairs.size:
                continue
            prone = pairs[leak[pairs] > 0]
            leaked[prone] |= rng.random((len(prone), leaked.shape[1])) < leak[prone, None]
            if not leaked.any():
                continue
            gate, shot = np.nonzero(leaked[pairs[0]] | leaked[pairs[1]])
            # Stim's own `p=0.5` leaves out the shots past the last multiple of 64.
            for pauli, flips in zip("XZ", rng.random((2, 2, len(gate))) < 0.5, strict=True):
                mask = np.zeros_like(leaked)
                mask[pairs[:, gate], shot] = flips
                simulator.broadcast_pauli_errors(pauli=pauli, mask=mask)
            qubit, shot = np.nonzero(leaked)
            leaked[qubit, shot] = rng.random(len(qubit)) >= self._relax[qubit]


def layers(circuit: stim.Circuit) -> list[GateLayer]:
    """The circuit without its noise. A TICK ends a layer, and so does a second use of a qubit."""
    found, text = [], stim.Circuit()
    resets: list[int] = []
    gated: list[int] = []
    for item, qubits in _steps(circuit.without_noise().flattened()):
        if gated and (item.name == "TICK" or not set(qubits).isdisjoint(gated)):
            found.append(_layer(text, resets, gated))
            text, resets, gated = stim.Circuit(), [], []
        text.append(item)
        gate = stim.gate_data(item.name)
        if gate.is_reset:
            resets += qubits
        elif gate.is_unitary and gate.is_two_qubit_gate and len(qubits) == 2:
            gated += qubits
    return [*found, _layer(text, resets, gated)]


def _steps(circuit: stim.Circuit) -> Iterator[tuple[stim.CircuitInstruction, tuple[int, ...]]]:
    """Each instruction with its qubits. Two-qubit gates, which stim fuses, come one by one."""
    for item in circuit:
        if not acts(item):
            yield item, ()
        elif stim.gate_data(item.name).is_two_qubit_gate:
            for text, qubits in applications(item):
                yield stim.Circuit(f"{item.name} {text}")[0], qubits
        elif stim.gate_data(item.name).is_unitary:
            yield item, ()  # it commutes with full depolarization, so it ends no layer
        else:
            yield item, tuple(q for _, qubits in applications(item) for q in qubits)


def _layer(circuit: stim.Circuit, resets: list[int], gated: list[int]) -> GateLayer:
    return GateLayer(circuit, np.array(resets, int), np.array(gated, int).reshape(-1, 2).T)
