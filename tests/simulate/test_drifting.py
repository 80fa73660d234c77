"""The built-in codes, and which noise reaches which qubit."""

import pytest
import stim

from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Drifting, check
from driftdem.simulate.circuits.spec import Experiment


def channels(circuit):
    """The probabilities of each channel on each group of qubits, in order."""
    found = {}
    for item in circuit.flattened():
        if stim.gate_data(item.name).is_noisy_gate and item.gate_args_copy():
            for group in item.target_groups():
                key = (item.name, *(target.value for target in group))
                found.setdefault(key, []).extend(item.gate_args_copy())
    return found


def repetition(noise, **more):
    return Experiment(code="repetition", cycles=4, noise=noise, **more)


@pytest.fixture
def own(tmp_path):
    cycle = "X_ERROR[idle](0.01) 0 1\nCX 0 1\nDEPOLARIZE2(0.02) 0 1\nMR(0.03) 1 2\n"
    text = f"{cycle}DETECTOR rec[-1]\nREPEAT 2 {{\n{cycle}DETECTOR rec[-1]\n}}"
    (tmp_path / "own.stim").write_text(text)
    return tmp_path / "own.stim"


@pytest.mark.parametrize("distance", [2, 3, 4, 5])
@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize(
    ("code", "stabilizers"), [("repetition", "memory"), ("surface", "memory"), ("surface", "both")]
)
def test_codes_keep_their_distance_under_gate_noise(code, stabilizers, basis, distance):
    experiment = Experiment(
        code=code,
        stabilizers=stabilizers,
        basis=basis,
        distance=distance,
        noise_model="full",
        cycles=3,
        noise={"all": 0.01},
    )
    assert len(Drifting(experiment).circuit().shortest_graphlike_error()) == distance


def test_the_most_specific_name_wins():
    noise = {"all": 0.01, "data": 0.02, "d1, a2": 0.03, "gates:a1": 0.04, "a1-d2": 0.05}
    experiment = repetition(noise, noise_model="circuit", scale={"data": 2})
    first = {key: p[0] for key, p in channels(Drifting(experiment).circuit()).items()}
    assert first == {
        **{("DEPOLARIZE1", q): p for q, p in enumerate([0.06, 0.04, 0.04, 0.01, 0.03])},
        ("DEPOLARIZE2", 0, 3): 0.04,
        ("DEPOLARIZE2", 1, 3): 0.05,
        ("DEPOLARIZE2", 1, 4): 0.01,
        ("DEPOLARIZE2", 2, 4): 0.01,
    }


def test_time_is_the_cycle_or_the_shot_and_can_be_held():
    ramp = {"d1": {"kind": "ramp", "amplitude": 0.1, "end": 10}}

    def seen(start, **more):
        return channels(Drifting(repetition(ramp, **more)).circuit(start))["DEPOLARIZE1", 0]

    assert seen(2) == pytest.approx([0.02, 0.03, 0.04, 0.05])
    assert seen(2, hold=3) == pytest.approx([0, 0.03, 0.03, 0.03])
    assert seen(2, axis="shots", shots=9) == pytest.approx([0.02] * 4)


def test_a_users_circuit_is_scaled_channel_by_channel(own):
    step = [1, {"kind": "step", "amplitude": 1, "start": 3}]
    experiment = Experiment(circuit=own, cycles=4, noise={"idle": step, "measure:q2": 3})
    assert channels(Drifting(experiment).circuit()) == {
        ("X_ERROR", 0): [0.01, 0.01, 0.01, 0.02],
        ("X_ERROR", 1): [0.01, 0.01, 0.01, 0.02],
        ("DEPOLARIZE2", 0, 1): [0.02] * 4,
        ("MR", 1): [0.03] * 4,
        ("MR", 2): [0.09] * 4,
    }
    stated = stim.Circuit.from_file(own).without_tags()
    assert Drifting(Experiment(circuit=own)).circuit().flattened() == stated.flattened()


def test_unshared_terms_differ_between_qubits():
    walk = {"kind": "random_walk", "step": 0.001, "shared": False}
    found = channels(Drifting(repetition({"data": [0.1, walk]})).circuit())
    assert len({tuple(found["DEPOLARIZE1", q]) for q in range(3)}) == 3


@pytest.mark.parametrize(
    ("noise", "more", "message"),
    [
        ({"d2": [0.1, {"kind": "ramp", "amplitude": -0.2}]}, {}, r"noise.d2: .* -0.1 at t = 3"),
        ({"all": 0.4}, {"scale": {"a1": 2}}, r"noise.all times scale.a1: .* 0 and 0.75"),
        ({"ancila": 0.1}, {}, r"noise.ancila: .* did you mean 'ancilla'"),
        ({"gates": 0.1}, {}, r"noise.gates: the circuit has no noise named"),
        ({"d1": 0.1, "d1,d2": 0.2}, {}, r"also set by noise.d1"),
        ({"d1": {"kind": "trace", "file": "absent.csv"}}, {}, r"noise.d1: absent.csv"),
    ],
)
def test_refusals_name_the_key(noise, more, message):
    with pytest.raises(InputError, match=message):
        check(repetition(noise, **more))


def test_a_sine_may_touch_zero():
    check(repetition({"all": [0.1, {"kind": "sine", "amplitude": 0.1, "period": 4}]}))


def test_an_unrolled_circuit_drifts_over_shots_only(own):
    stim.Circuit.from_file(own).flattened().to_file(own)
    check(Experiment(circuit=own, axis="shots", shots=5))
    with pytest.raises(InputError, match="no REPEAT block"):
        check(Experiment(circuit=own))
