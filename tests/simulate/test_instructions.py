"""Every noise instruction that stim knows is scaled, sampled and analysed as stim does it."""

from itertools import product

import numpy as np
import pytest
import stim

from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample
from driftdem.simulate.truth import Truth
from driftdem.structure.channels import circuit_text

NOISY = [g for g in stim.gate_data().values() if g.is_noisy_gate or g.produces_measurements]


def instruction(gate, total):
    """Noise of this total probability on qubits 0 and 1, and a detector on what it records."""
    count = max(gate.num_parens_arguments_range.start, 1)
    args = ",".join(map(str, total * np.arange(1, count + 1) ** 2 / sum(np.arange(count + 1) ** 2)))
    if gate.name == "ELSE_CORRELATED_ERROR":
        return f"E({args}) X0\n{gate.name}(0) Z0\n{gate.name}({args}) Y1\n{gate.name}({args}) X0\n"
    targets = {"E": "X0 Z1", "MPP": "X0*X2 !Z1*Z3"}.get(gate.name, "0 1")
    if not gate.produces_measurements:
        return f"{gate.name}({args}) {targets}\n"
    if gate.name.startswith("HERALDED") or gate.name in ("MPP", "MPAD"):
        return f"{gate.name}({args}) {targets}\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n"
    reset = "R" + gate.name[-1].strip("MR")
    return f"{reset} 4 5\n{gate.name}({args}) 4 5\nDETECTOR rec[-1]\n"


def circuit(noise, watched):
    """Bell pairs, whose `watched` stabilizers tell some or all of the Paulis apart."""
    checks = [f"{p}{q}*{p}{q + 2}" for p, q in product(watched, (0, 1))]
    detectors = "".join(f"DETECTOR rec[-{k + 1}]\n" for k in range(len(checks)))
    cycle = f"R 0 1 2 3\nH 0 1\nCX 0 2 1 3\nX_ERROR(0.01) 2\n{noise}MPP {' '.join(checks)}\n"
    return stim.Circuit(f"{cycle}{detectors}REPEAT 2 {{\n{cycle}{detectors}}}")


def scaled(tmp_path, stated, g):
    (tmp_path / "c.stim").write_text(circuit_text(stated))
    noise = {"all": g, "X_ERROR:q2": 1}
    return Experiment(
        circuit=tmp_path / "c.stim", noise=noise, axis="shots", shots=20_000, hold=20_000
    )


def true_and_stims(experiment, expected):
    truth = Truth(Drifting(experiment))
    mechanisms = truth.structure.mechanisms
    rows = truth.structure.as_given(mechanisms.detectors).tolist()
    p = truth.snapshot().at(mechanisms)
    found = {frozenset(row) - {-1}: q for row, q in zip(rows, p, strict=True) if q > 1e-9}
    stims = {}
    for error in expected.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error" and error.args_copy()[0] > 1e-9:
            key, a = frozenset(t.val for t in error.targets_copy()), error.args_copy()[0]
            b = stims.get(key, 0)
            stims[key] = a + b - 2 * a * b
    return found, pytest.approx(stims, rel=1e-5)


@pytest.mark.parametrize("gate", NOISY, ids=lambda gate: gate.name)
@pytest.mark.parametrize("watched", ["XZ", "Z"])
def test_true_rates_and_samples_are_stims(gate, watched, tmp_path):
    for total in (0.01, 0.3, 0.7):
        experiment = scaled(tmp_path, circuit(instruction(gate, 0.1), watched), total / 0.1)
        expected = circuit(instruction(gate, total), watched)
        found, stims = true_and_stims(experiment, expected)
        assert found == stims
    events = sample(experiment, 0)[0]
    bits = np.unpackbits(events.block(0, 20_000), axis=1, bitorder="little")
    theirs = expected.compile_detector_sampler(seed=0).sample(20_000).mean(axis=0)
    assert bits.mean(axis=0)[: len(theirs)] == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize(
    "args",
    [
        (0.01, 0.01, 0.2),  # independent flips can equal it
        (0.1, 0, 0.1),  # they cannot
        (0.09, 0.01, 0.09),  # X and Z flips of 0.1, and no Y
        (0.8, 0.06, 0.07),  # X is likelier than no error
        (0.3, 0.3, 0.3),
    ],
)
@pytest.mark.parametrize("g", [0.5, 1, 1.05])
def test_one_qubit_pauli_channels_in_each_of_stims_regimes(args, g, tmp_path):
    def noise(g):
        return f"REPEAT 2 {{\nPAULI_CHANNEL_1({','.join(str(a * g) for a in args)}) 0 0 1\n}}\n"

    experiment = scaled(tmp_path, circuit(noise(1), "XZ"), g)
    found, stims = true_and_stims(experiment, circuit(noise(g), "XZ"))
    assert found == stims


def test_each_link_of_a_chain_has_its_own_signal(tmp_path):
    chain = "E({}) X0\nELSE_CORRELATED_ERROR({}) X1\nE(0) Z0\nELSE_CORRELATED_ERROR({}) Z1\n"
    circuit(chain.format(0.2, 0.2, 0.1), "XZ").to_file(tmp_path / "c.stim")
    experiment = Experiment(circuit=tmp_path / "c.stim", noise={"q0": 3, "q1": 0.5})
    found, stims = true_and_stims(experiment, circuit(chain.format(0.6, 0.1, 0.05), "XZ"))
    assert found == stims
