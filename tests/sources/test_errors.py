import numpy as np
import pytest
import stim

from driftdem.sources.errors import operation_errors, with_errors
from driftdem.sources.paulis import Paulis, all_paulis, disjoint, independent
from driftdem.structure.algebra import attenuation
from driftdem.structure.channels import Operation, applications
from driftdem.structure.find import find_structure
from driftdem.structure.project import is_matchable


def phenomenological(rounds, code="surface_code:rotated_memory_z"):
    noise = {"before_measure_flip_probability": 0.01, "before_round_data_depolarization": 0.01}
    return stim.Circuit.generated(code, distance=3, rounds=rounds, **noise)


def with_only(circuit, operation, pauli, p):
    """The circuit whose only noise is this error, after every application of a gate."""
    targets = " ".join(f"{x}{q}" for x, q in zip(pauli, operation.qubits, strict=True) if x != "I")
    noisy = stim.Circuit()
    for item in circuit.without_noise().flattened():
        noisy.append(item)
        if item.name == operation.name and operation.qubits in dict(applications(item)).values():
            noisy += stim.Circuit(f"E({p}) {targets}")
    return noisy


@pytest.mark.parametrize("rounds", [1, 5, 40])
@pytest.mark.parametrize("code", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_an_undeclared_error_makes_the_mechanisms_that_stim_says(code, rounds):
    circuit = phenomenological(max(rounds, 2 * code.startswith("color")), code)
    errors = operation_errors(find_structure(circuit))
    owner, _, detectors = errors.structure.mechanisms
    gates = np.flatnonzero([len(pauli) == 2 for pauli in errors.pauli])
    for k in np.random.default_rng(0).choice(gates, 8):
        alone = with_only(circuit, errors.operations[errors.operation[k]], errors.pauli[k], 0.1)
        stims = {}
        for error in alone.detector_error_model().flattened():
            flipped = {t.val for t in error.targets_copy() if t.is_relative_detector_id()}
            if error.type == "error" and flipped:
                stims[frozenset(flipped)] = attenuation(error.args_copy()[0]) / attenuation(0.1)
        counts = np.array([stims.pop(frozenset(d[d >= 0].tolist()), 0) for d in detectors])
        ours = errors.loadings[[k]].toarray()[0]
        even = ~errors.uneven[owner]
        assert errors.prior[k] == 0
        assert not stims
        assert ours[owner][even] == pytest.approx(counts[even])
        assert ours == pytest.approx(np.bincount(owner, counts) / np.bincount(owner), abs=0.05)


def test_priors_and_loadings_give_the_circuits_own_rates(memory):
    s = find_structure(memory(rounds=30))
    errors = operation_errors(s)
    assert errors.structure is s
    assert attenuation(errors.prior) @ errors.loadings == pytest.approx(attenuation(s.prior))


def test_a_qubit_waits_once_a_round_whether_or_not_the_circuit_says_so():
    def idling(**noise):
        circuit = stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=3,
            rounds=6,
            after_clifford_depolarization=0.01,
            **noise,
        )
        errors = operation_errors(find_structure(circuit))
        row = errors.loadings[[errors.numbers[Operation("idle", (10,)), "Y"]]]
        return {errors.structure.labels[c]: n for c, n in zip(row.indices, row.data, strict=True)}

    assert idling() == idling(before_round_data_depolarization=0.01) != {}


@pytest.mark.parametrize("rounds", [4, 60])
def test_a_structure_grows_by_the_classes_of_the_chosen_errors_only(rounds):
    s = find_structure(phenomenological(rounds))
    errors = operation_errors(s)
    gate = np.flatnonzero(errors.operation == errors.operations.index(("CX", (10, 9))))
    grown = with_errors(s, gate)
    assert len(s.classes) < len(grown.classes) < len(errors.structure.classes)
    assert set(s.classes) < set(grown.classes)
    assert is_matchable(errors.structure)
    assert with_errors(grown, gate) is grown
    assert operation_errors(grown).pauli == errors.pauli


@pytest.mark.parametrize("qubits", [1, 2])
def test_independent_errors_and_disjoint_cases_are_one_channel(qubits):
    names, rng = all_paulis(qubits), np.random.default_rng(qubits)
    p = rng.uniform(0, 0.2, len(names))
    chances = disjoint(Paulis(names, tuple(attenuation(p))))
    happened = rng.random((20_000, len(names))) < p
    bits = np.array([np.concatenate(stim.PauliString(x).to_numpy()) for x in names], int)
    for name, row in zip(names, bits, strict=True):
        assert (happened @ bits % 2 == row).all(axis=1).mean() == pytest.approx(
            chances[name], abs=0.01
        )
    assert independent(tuple((x, chances[x]) for x in names)).attenuations == pytest.approx(
        attenuation(p)
    )
