"""Leakage and crosstalk, which the circuit that estimators get does not state."""

import numpy as np
import pytest
import stim

from driftdem.errors import InputError
from driftdem.simulate import sampling
from driftdem.simulate.circuits.drifting import Drifting, check
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample
from driftdem.simulate.truth import prior_structure, true_rates

STEP = {"kind": "step", "amplitude": 0.05, "start": 1000}


def fired(experiment):
    events = sample(experiment, 0)[0]
    rows = events.block(0, events.shots)
    return np.unpackbits(rows, axis=1, count=events.num_detectors, bitorder="little")


@pytest.mark.parametrize("reset", ["", "R 0\n"])
def test_a_leaked_qubit_scrambles_its_partner_as_the_markov_chain_says(sample_leaky, reset):
    leak, relax, gates = 0.1, 0.2, 12
    circuit = stim.Circuit(f"{reset}CZ 0 1\nMR 1\nDETECTOR rec[-1]") * gates
    events = sample_leaky(circuit, 40_000, {0: (leak, relax)}, seed=0)
    leaked = [leak]
    for _ in range(gates - 1):
        leaked.append(leak + (1 - leak) * leaked[-1] * (1 - relax) * (not reset))
    assert events.mean(axis=0) == pytest.approx(np.array(leaked) / 2, abs=0.007)


def test_it_reproduces_a_record_that_another_program_made_by_the_recipe(sample_leaky, data):
    circuit = stim.Circuit.from_file(data / "leaky/d3/circuit_noisy.stim")
    theirs = stim.read_shot_data_file(
        path=data / "leaky/d3/detection_events.b8", format="b8", num_detectors=circuit.num_detectors
    )
    leaky = dict.fromkeys(range(circuit.num_qubits), (0.002, 0.04))
    ours = sample_leaky(circuit, len(theirs), leaky, seed=0)
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.01)
    assert np.cov(ours.T) == pytest.approx(np.cov(theirs.T), abs=0.006)


@pytest.mark.parametrize("axis", ["rounds", "shots"])
@pytest.mark.parametrize(
    ("unstated", "expected"),
    [
        # One gate in each cycle of four layers leaks d1, which is scrambled at that gate alone.
        ({"leakage": {"d1": {"leak": STEP, "relax": 1}}}, 0.05 * 0.95),
        ({"crosstalk": {"d1-d3": {"p": STEP, "pauli": "XX"}}}, 0.05),
    ],
)
def test_each_follows_its_own_signal(axis, unstated, expected):
    size = {"cycles": 2000, "shots": 40} if axis == "rounds" else {"cycles": 40, "shots": 2000}
    plain = Experiment(code="repetition", axis=axis, noise={"all": 0}, hold=500, **size)
    experiment = Experiment(**dict(plain) | unstated)
    first = fired(experiment)[:, :-2:2].mean(axis=int(axis == "shots"))
    assert not first[:1000].any()
    assert first[1000:].mean() == pytest.approx(expected, rel=0.1)
    assert prior_structure(experiment) == prior_structure(plain)


def test_a_qubit_stays_leaked_from_one_piece_of_a_long_shot_to_the_next(monkeypatch):
    monkeypatch.setattr(sampling, "_CHUNK", 6)
    once = [1, {"kind": "step", "amplitude": -1, "start": 1}]
    leakage = {"d1": {"leak": once, "relax": 0}}
    experiment = Experiment(
        code="repetition", cycles=30, shots=2000, noise={"all": 0}, leakage=leakage
    )
    assert fired(experiment)[:, ::2].mean(axis=0) == pytest.approx(0.5, abs=0.05)


def test_the_true_rates_hold_the_crosstalk():
    crosstalk = {"d1-d5": {"p": [0.01, STEP], "pauli": "XX"}}
    experiment = Experiment(
        code="repetition", distance=5, cycles=2000, noise={"all": 0.03}, crosstalk=crosstalk
    )
    rates = true_rates(experiment)
    (column,) = np.flatnonzero(np.ptp(rates.p, axis=0) > 1e-9)
    assert np.ptp(rates.structure.classes[column].detectors) == 3
    assert rates.p[[500, 1500], column] == pytest.approx([0.01, 0.06])


def test_crosstalk_strikes_once_in_each_cycle_of_an_unrolled_circuit(memory, tmp_path):
    memory(rounds=5).flattened().to_file(tmp_path / "c.stim")
    crosstalk = {"q1-q19": {"p": 0.25}}
    experiment = Experiment(circuit=tmp_path / "c.stim", axis="shots", crosstalk=crosstalk)
    assert str(Drifting(experiment).circuit()).count("DEPOLARIZE2(0.25) 1 19") == 5


@pytest.mark.parametrize("control", ["sweep[0]", "rec[-1]"])
@pytest.mark.parametrize(
    ("unstated", "expected"),
    [
        ({"crosstalk": {"q0-q2": {"p": 0.2, "pauli": "XX"}}}, 0.2),
        ({"leakage": {"q2": {"leak": 0.2, "relax": 0}}}, 0.1),
    ],
)
def test_gates_count_that_stim_fuses_with_feedback(control, unstated, expected, tmp_path):
    text = "R 0 1 2\nM 0\nZ_ERROR(0.01) 0\nCX {} 0\n{}\nM 2\nDETECTOR rec[-1]"
    fused, feedback = (tmp_path / name for name in ("fused.stim", "feedback.stim"))
    fused.write_text(text.format(control, "CX 0 1 2 1"))
    feedback.write_text(text.format(control, "H 1"))
    events = fired(Experiment(circuit=fused, axis="shots", shots=5000, hold=5000, **unstated))
    assert events.mean() == pytest.approx(expected, abs=0.02)
    with pytest.raises(InputError, match="comes with two-qubit gates"):
        check(Experiment(circuit=feedback, axis="shots", **unstated))


@pytest.mark.parametrize(
    ("unstated", "message"),
    [
        ({"leakage": {"d9": {"leak": 0.1, "relax": 0.1}}}, "leakage.d9: .* no qubit named 'd9'"),
        ({"leakage": {"data": {"leak": 2, "relax": 0.1}}}, "leakage.data: .* between 0 and 1"),
        ({"crosstalk": {"d1": {"p": 0.1}}}, "crosstalk.d1: .* two qubits"),
        ({"crosstalk": {"d1-q2": {"p": 0.1}}}, "crosstalk.d1-q2: .* no qubit named 'q2'"),
        ({"crosstalk": {"d1-d2": {"p": -0.1}}}, "crosstalk.d1-d2: .* reaches -0.1"),
    ],
)
def test_refusals_name_the_key(unstated, message):
    with pytest.raises(InputError, match=message):
        check(Experiment(code="repetition", cycles=9, noise={"all": 0.01}, **unstated))
