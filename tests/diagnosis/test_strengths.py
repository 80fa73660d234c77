"""Circuits with known noise, beside the strengths and the circuit that are fitted."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import stim

from driftdem import estimate, to_circuit
from driftdem.diagnosis.strengths import strengths
from driftdem.errors import DataWarning
from driftdem.rates.factored import Factored, Fault
from driftdem.rates.table import Rates, Table
from driftdem.sources.errors import operation_errors
from driftdem.sources.sources import strength_of
from driftdem.structure.channels import rewritten
from driftdem.structure.find import find_structure

GATE, READOUT = ("CX", (11, 10)), ("MR", (9,))


def worse(circuit, factors):
    """`factors` is by operation, or by its name."""
    return stim.Circuit(
        rewritten(circuit, lambda c, o: c.text(factors.get(o, factors.get(o.name, 1))))
    )


def exact(circuit, *truths):
    """Rates that are stim's own for each true circuit in turn, a million shots each."""
    s = find_structure(circuit)
    true = [dict(zip(x.labels, x.prior, strict=True)) for x in map(find_structure, truths)]
    p = np.array([[x.get(label, 1e-9) for label in s.labels] for x in true])
    edges = 10**6 * np.arange(len(p) + 1)
    info = {"shots": int(edges[-1])}
    return Rates(s, "shots", edges, Table(p, np.sqrt(p / 10**6)), np.zeros((0, 2)), info)


def sampled(stated, true, shots, **options):
    events = true.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    return estimate(stated, events, method="static", **options)


def by_name(found):
    return dict(zip(found.errors.operations, found.by_operation().p, strict=True))


@pytest.fixture(scope="module")
def circuit(memory):
    return memory(rounds=6, p=0.003)


def test_strengths_follow_exact_rates_over_time(circuit):
    result = strengths(exact(circuit, circuit, worse(circuit, {GATE: 4})))
    k = result.sources.operations.index((GATE,))
    assert result.p[:, k] == pytest.approx([0.003, 15 / 16 * (1 - (1 - 0.0032) ** 4)], rel=0.02)
    assert np.delete(result.p[1], k) == pytest.approx(np.delete(result.sources.strength, k), 0.05)


@pytest.mark.parametrize("shots", [300, 30_000])
def test_intervals_cover_the_truth_and_no_strength_is_zero(circuit, shots):
    rng = np.random.default_rng(shots)
    operations = operation_errors(find_structure(circuit)).operations
    truth = worse(circuit, {operation: rng.lognormal(0, 0.5) for operation in operations})
    errors = operation_errors(find_structure(truth))
    true = np.array([strength_of(errors, errors.prior, k)[0] for k in range(len(operations))])
    p, stderr = (x[true > 0] for x in strengths(sampled(circuit, truth, shots)).by_operation())
    scores = (p - true[true > 0]) / stderr
    assert np.mean(abs(scores) < 1.96) > 0.85
    assert scores.std() > 0.5
    assert p.min() > 0.003 / 10


def test_a_group_divides_by_its_priors_and_the_draws_show_the_doubt(circuit):
    found = strengths(exact(circuit, worse(circuit, {READOUT: 5})))
    pair = [found.errors.operations.index(x) for x in (READOUT, ("R", (9,)))]
    amounts = found.attenuations()[pair][:, : found.rates.structure.bulk].sum(axis=1)
    draws = found.draws(500)[:, pair] * amounts
    assert amounts[0] == pytest.approx(amounts[1], rel=0.3)
    assert draws[:, 0].std() > 5 * draws.sum(axis=1).std()
    assert found.membership.sum(axis=1)[pair] == pytest.approx(1)


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_z", "repetition_code:memory"])
def test_the_circuit_of_a_shot_has_the_errors_of_that_shot(memory, symptoms, code):
    circuit = memory(code, rounds=20, p=0.01)
    truth = worse(circuit, {"CX": 2, "idle": 0.5, ("MR", (1,)): 3, READOUT: 3})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted = to_circuit(exact(circuit, circuit, truth), shot=-1)
    assert fitted.without_noise() == circuit.without_noise()
    expected = symptoms(truth.detector_error_model())
    assert symptoms(fitted.detector_error_model()) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize(
    ("stated", "true"),
    [
        ("DEPOLARIZE1(0.003) 1 3 5", "Z_ERROR(0.02) 1 3 5"),
        ("DEPOLARIZE2(0.003) 2 3 ", "E(0.03) Z2 Z3\nDEPOLARIZE2(0.003) 2 3 "),
    ],
)
def test_the_mix_of_paulis_is_fitted(circuit, symptoms, stated, true):
    truth = stim.Circuit(str(circuit).replace(stated, true))
    fitted = symptoms(to_circuit(exact(circuit, truth)).detector_error_model())
    expected = symptoms(truth.detector_error_model())
    assert {key: fitted[key] for key in expected} == pytest.approx(expected, rel=0.1, abs=1e-4)


def test_an_operation_without_noise_gets_some_only_if_the_record_shows_it():
    noise = {"after_clifford_depolarization": 0.003, "before_measure_flip_probability": 0.003}
    stated = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=6, **noise)
    truth = stim.Circuit(str(stated).replace("CX 2 3 ", "DEPOLARIZE1(0.02) 10\nCX 2 3 "))
    rates = sampled(stated, truth, 20_000)
    idle = {o.qubits: p for o, p in by_name(strengths(rates)).items() if o.name == "idle" and p}
    assert idle == pytest.approx({(10,): 0.02}, rel=0.15)
    again = operation_errors(find_structure(to_circuit(rates)))
    assert again.prior[again.numbers[("idle", (10,)), "Y"]] == pytest.approx(0.02 / 3, rel=0.25)


@pytest.mark.parametrize(
    ("stated", "true"),
    [
        ("X_ERROR(0.001)", "X_ERROR(0.15)"),
        ("PAULI_CHANNEL_1(0.001,0,0)", "PAULI_CHANNEL_1(0.15,0,0)"),
        ("HERALDED_ERASE(0.1)", "HERALDED_ERASE(0.2)"),
    ],
)
def test_a_channel_has_stims_meaning(stated, true):
    def circuit(channel):
        heralds = (
            "DETECTOR rec[-3]\nDETECTOR rec[-2]\nDETECTOR rec[-1]\n" if "HER" in channel else ""
        )
        checks = "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]"
        return stim.Circuit(
            f"R 0 1 2\nTICK\nI 0 1 2\n{channel} 0 1 2\n{heralds}TICK\nTICK\nM 0 1 2\n{checks}"
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        fitted = to_circuit(sampled(circuit(stated), circuit(true), 200_000))
    (expected,) = stim.Circuit(f"{true} 0")
    found = [x.gate_args_copy() for x in fitted if x.name == expected.name]
    assert found == [pytest.approx(expected.gate_args_copy(), rel=0.04)] * 3


@pytest.mark.parametrize(
    ("operation", "pauli"),
    [(READOUT, "flip"), (GATE, "XZ"), (("idle", (10,)), "X"), (("R", (9,)), "flip")],
)
@pytest.mark.parametrize(("z", "declared"), [(0.0, True), (-0.86, True), (-0.5, False)])
def test_a_named_fault_is_added_to_the_background(circuit, symptoms, operation, pauli, z, declared):
    if not declared:
        circuit = stim.Circuit(rewritten(circuit, lambda c, o: "" if o == operation else c.text()))
    s = (errors := operation_errors(find_structure(circuit))).structure
    exponents = errors.loadings[[errors.numbers[operation, pauli]]].toarray()[0]
    fault = Fault(((*operation, pauli, 1.0),), exponents, np.array([1, z]), np.full(2, 1e-6))
    size = len(s.classes)
    table = Factored(2, np.arange(size), s.prior, np.full(size, 1e-4), s.prior > 1, faults=(fault,))
    rates = Rates(
        s, "shots", np.array([0, 10**6, 2 * 10**6]), table, np.zeros((0, 2)), {"shots": 10**6}
    )
    fitted = find_structure(to_circuit(rates, shot=-1))
    found = dict(zip(fitted.labels, fitted.prior, strict=True))
    assert [found.get(x, 0) for x in s.labels] == pytest.approx(rates.at(1), rel=0.03, abs=1e-5)
    p = strengths(rates).by_operation(1).p[errors.operations.index(operation)]
    assert p == pytest.approx((1 - z) / 2, abs=0.01)


@pytest.mark.parametrize("p", [0.5, 0.93])
def test_a_table_at_or_beyond_one_half_leaves_the_other_strengths_alone(circuit, p):
    truth = stim.Circuit(str(circuit).replace("MR ", f"X_ERROR({p}) 9\nMR "))
    found = strengths(exact(circuit, truth))
    gates = [x for o, x in by_name(found).items() if o.name == "CX"]
    (k,) = (k for k, held in enumerate(found.sources.operations) if READOUT in held)
    assert gates == pytest.approx([0.003] * 24, rel=0.1)
    assert found.mean[k] == pytest.approx(p, abs=0.03)


def test_fresh_ancillas_each_have_their_own_strength():
    def chain(bad):
        text = "R " + " ".join(map(str, range(15)))
        for t in range(6):
            a, b = 3 + 2 * t, 4 + 2 * t
            text += "\nTICK\nDEPOLARIZE1(0.02) 0 1 2\nTICK\n"
            text += f"CX 0 {a} 1 {b}\nTICK\nCX 1 {a} 2 {b}\nTICK\n"
            text += "".join(f"M({0.12 if q == bad else 0.02}) {q}\n" for q in (a, b))
            text += "".join(
                f"DETECTOR({j}, {t}) rec[{j - 2}]{f' rec[{j - 4}]' * (t > 0)}\n" for j in (0, 1)
            )
        return stim.Circuit(text)

    p = by_name(strengths(sampled(chain(None), chain(7), 40_000)))
    assert [p["M", (q,)] for q in (5, 7, 9)] == pytest.approx([0.02, 0.12, 0.02], rel=0.2)


def test_a_noiseless_circuit_keeps_its_tags():
    ideal = stim.Circuit(
        "R 0 1\nTICK[t]\nCX[mine] 0 1\nI_ERROR[leak](0.01) 0\nM[m] 1\nDETECTOR[x] rec[-1]"
    )
    with pytest.warns(DataWarning, match="noiseless"):
        text = str(to_circuit(exact(ideal, ideal)))
    assert all(tag in text for tag in ("[t]", "[mine]", "[leak](0.01)", "[m]", "[x]"))


def test_an_echo_pulse_does_not_name_the_far_noisier_wait_beside_it():
    body = (
        "TICK\nCX 0 1 2 3\nDEPOLARIZE2(0.002) 0 1 2 3\nTICK\nTICK\nDEPOLARIZE1(0.0001) 0 1 2 3 4\n"
        "TICK\nCX 2 1 4 3\nDEPOLARIZE2(0.002) 2 1 4 3\nTICK\nM(0.01) 1 3\nX 0 2 4\n"
        "DEPOLARIZE1(0.0001) 0 2 4\nTICK\nR 1 3\nDEPOLARIZE1(0.006) 0 2 4\n"
    )
    checks = "DETECTOR rec[-1] rec[-3]\nDETECTOR rec[-2] rec[-4]\n"
    circuit = stim.Circuit(f"R 0 1 2 3 4\n{body}REPEAT 7 {{\n{body}{checks}}}")
    held = strengths(exact(circuit, circuit)).sources.operations
    assert [x[0] for x in held if ("X", (2,)) in x] == [("idle", (2,))]


def test_what_the_channels_cannot_express_is_measured(circuit):
    rates = exact(circuit, circuit)
    last = rates.structure.detectors[:, 0] >= rates.structure.loop.end
    table = Table(rates.table.p * np.where(last, 4, 1), rates.table.stderr)
    with pytest.warns(DataWarning, match=r"depart .* by \d+% of all errors"):
        to_circuit(replace(rates, table=table))
