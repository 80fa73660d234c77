"""Leakage, as Pauli flips in stim's frame simulator. docs/simulation.md has the model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import ArrayLike

from driftdem.structure.channels import acts, applications


class GateLayer(NamedTuple):
    """A part of a circuit that ends with two-qubit gates, on distinct qubits."""

    circuit: stim.Circuit
    resets: np.ndarray  # the qubits that are reset before those gates
    pairs: np.ndarray  # [2, gates]


class Form(NamedTuple):
    """What a leaked qubit does. Scenarios use the defaults; the others put the fit to the test."""

    depolarize: float = 1.0  # the chance that one of its gates depolarizes both qubits
    transport: float = 0.0  # the chance that it leaks its partner in such a gate
    reads_one: bool = False  # whether its measurements all give 1


class Leaked:
    """Which qubits are leaked in each shot. It adds their errors to a simulator, layer by layer."""

    def __init__(
        self, relax: np.ndarray, shots: int, rng: np.random.Generator, form: Form | None = None
    ) -> None:
        self._relax, self._rng, self._form = relax, rng, form or Form()
        self.leaked = np.zeros((len(relax), shots), bool)

    def run(self, simulator: stim.FlipSimulator, layers: list[GateLayer], leak: np.ndarray) -> None:
        """`leak` is each qubit's chance to leak at a gate."""
        leaked, rng, form = self.leaked, self._rng, self._form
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
            if form.transport:
                leaked[pairs[:, gate], shot] |= rng.random(len(gate)) < form.transport
            if form.depolarize < 1:
                hit = rng.random(len(gate)) < form.depolarize
                gate, shot = gate[hit], shot[hit]
            # Stim's own `p=0.5` leaves out the shots past the last multiple of 64.
            for pauli, flips in zip("XZ", rng.random((2, 2, len(gate))) < 0.5, strict=True):
                mask = np.zeros_like(leaked)
                mask[pairs[:, gate], shot] = flips
                simulator.broadcast_pauli_errors(pauli=pauli, mask=mask)
            qubit, shot = np.nonzero(leaked)
            leaked[qubit, shot] = rng.random(len(qubit)) >= self._relax[qubit]


def sample_leaky(
    circuit: stim.Circuit,
    shots: int,
    leak: ArrayLike,
    relax: float,
    form: Form | None = None,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Bit-packed detection events and observable flips of a noisy circuit that also leaks.

    `leak` is the chance to leak at a gate, for all qubits or for each.
    """
    size = circuit.num_qubits
    simulator = stim.FlipSimulator(batch_size=shots, num_qubits=size, seed=seed)
    state = Leaked(np.full(size, relax), shots, np.random.default_rng(seed), form)
    read_leaked = []
    for layer in layers(circuit, noisy=True):
        for item in layer.circuit.flattened():
            if item.num_measurements:
                read_leaked += [state.leaked[list(qs)].any(axis=0) for _, qs in applications(item)]
        state.run(simulator, [layer], np.broadcast_to(leak, size))
    results = simulator.get_measurement_flips() ^ circuit.reference_sample()[:, None]
    if form and form.reads_one:
        results |= np.array(read_leaked)
    return circuit.compile_m2d_converter().convert(
        measurements=np.ascontiguousarray(results.T), separate_observables=True, bit_packed=True
    )


def layers(circuit: stim.Circuit, *, noisy: bool = False) -> list[GateLayer]:
    """Without its noise, unless `noisy`. A TICK ends a layer, as does a second use of a qubit."""
    found, text = [], stim.Circuit()
    resets: list[int] = []
    gated: list[int] = []
    for item, qubits in _steps((circuit if noisy else circuit.without_noise()).flattened()):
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
