"""The fit of leakage, against records whose leakage a frame simulator made."""

from pathlib import Path

import numpy as np
import pytest
import stim

from driftdem import estimate, load_rates, predict, save_rates, to_dem
from driftdem.correlators.timeline import Timeline
from driftdem.diagnosis.unmodelled import crosstalk_classes, leakage_changes, unmodelled
from driftdem.events.record import as_events
from driftdem.leakage.fit import fit_leakage
from driftdem.leakage.naming import changed_qubits, leaky_qubits
from driftdem.leakage.sampler import LeakSampler
from driftdem.leakage.views import decoder_rates, pauli_rates
from driftdem.simulate.leakage import Form, sample_leaky
from driftdem.simulate.library import memory, miscalibrated
from driftdem.structure.find import find_structure
from driftdem.validation.leakage import IMPOSTORS, impostor

FIXTURES = Path(__file__).parents[1] / "fixtures"
CIRCUIT, SHOTS, RELAX = memory(3, 10, 0.003), 30_000, 0.05
LIFETIME = -1 / (4 * np.log(1 - RELAX))
DATA = {1: 2, 3: 3, 5: 2, 8: 3, 10: 4, 12: 3, 15: 2, 17: 3, 19: 2}  # each qubit's gates in a cycle


def fitted(model, events, axis="shots"):
    s = find_structure(model)
    fit = fit_leakage(Timeline(s, axis), as_events(events, s.num_detectors), False)
    return s, fit and fit.leakage()


def only(qubit, leak):
    return leak * (np.arange(CIRCUIT.num_qubits) == qubit)


@pytest.fixture(scope="module")
def leaky():
    events, flips = sample_leaky(CIRCUIT, SHOTS, 0.0015, RELAX)
    return estimate(miscalibrated(CIRCUIT, seed=1), events), events, flips  # with no warning


def test_every_qubit_gets_its_rate_and_lifetime(leaky):
    rates = leaky[0]
    data = np.isin(rates.leakage.qubits, list(DATA))
    assert rates.leakage.rate[data] == pytest.approx(0.0015 * np.array([*DATA.values()]), rel=0.25)
    assert rates.leakage.lifetime[data].mean() == pytest.approx(LIFETIME, rel=0.25)
    assert (abs(rates.leakage.lifetime - LIFETIME) < 3 * rates.leakage.lifetime_stderr)[data].all()
    assert (rates.leakage.lifetime[~data] < 1).all()  # the ancillas are reset
    assert {x["qubits"][0] for x in unmodelled(rates)} >= DATA.keys()
    assert leakage_changes(rates) == []


def test_the_pauli_rates_that_remain_are_the_true_ones(leaky):
    true = find_structure(CIRCUIT)
    whole, pauli = (x.pooled([0]).p[0] @ true.copies for x in (leaky[0], pauli_rates(leaky[0])))
    assert pauli == pytest.approx(true.prior @ true.copies, rel=0.08)
    assert whole > 1.4 * pauli


def test_the_model_fails_as_often_as_the_record(leaky):
    rates, events, flips = leaky
    drawn, actual, _ = (
        to_dem(pauli_rates(rates)).compile_sampler(seed=0).sample(SHOTS, bit_packed=True)
    )
    leaked, flipped, leaks = LeakSampler(rates).sample(SHOTS, np.random.default_rng(0))
    predicted = (predict(rates, drawn ^ leaked) != actual ^ flipped).sum()
    assert predicted == pytest.approx((predict(rates, events) != flips).sum(), rel=0.1)
    assert leaks.sum() == pytest.approx(0.0015 * 48 * 10 * SHOTS, rel=0.25)


def test_decoders_get_lighter_edges_to_the_boundary_and_nothing_else_does(leaky):
    rates = leaky[0]
    boundary = (rates.structure.detectors >= 0).sum(axis=1) == 1
    ratio = decoder_rates(rates).pooled([0]).p[0] / rates.pooled([0]).p[0]
    assert np.median(ratio[boundary]) < 0.7 and np.median(ratio[~boundary]) > 1.1
    assert to_dem(rates) == to_dem(decoder_rates(rates)) != to_dem(pauli_rates(rates))


def test_a_file_keeps_the_leakage(leaky, tmp_path):
    save_rates(leaky[0], tmp_path / "rates.parquet")
    loaded = load_rates(tmp_path / "rates.parquet")
    assert to_dem(loaded) == to_dem(leaky[0]) and unmodelled(loaded) == unmodelled(leaky[0])


@pytest.mark.parametrize("name", ["format2/auto_moved", "format3/auto_leaky"])
def test_stored_files_decode_as_they_did(name, symptoms):
    rates = load_rates(FIXTURES / f"{name}.parquet")
    kept = symptoms(stim.DetectorErrorModel.from_file(FIXTURES / f"{name}.dem"))
    assert symptoms(to_dem(rates)) == pytest.approx(kept, rel=1e-5)
    assert symptoms(to_dem(pauli_rates(rates))) != pytest.approx(kept, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_one_leaky_qubit_is_named_whatever_the_form(seed):
    rng = np.random.default_rng(seed)
    qubit, leak = rng.choice(list(DATA)), rng.uniform(0.002, 0.005)
    form = [Form(), Form(depolarize=0.5), Form(transport=0.1), Form(reads_one=True)][seed]
    events = sample_leaky(CIRCUIT, SHOTS // 2, only(qubit, leak), RELAX, form, seed)[0]
    named = max(leaky_qubits(*fitted(CIRCUIT, events)), key=lambda x: x["rate"] * x["lifetime"])
    assert named["qubits"] == [qubit]
    assert named["rate"] == pytest.approx(leak * DATA[qubit], rel=0.25)


def test_a_qubit_that_starts_to_leak_is_named_with_the_time():
    before = sample_leaky(CIRCUIT, 18_000, 0.0005, RELAX)[0]
    after = sample_leaky(CIRCUIT, 12_000, 0.0005 + only(12, 0.004), RELAX, seed=1)[0]
    s, leakage = fitted(CIRCUIT, np.vstack([before, after]))
    (change,) = changed_qubits(s, leakage)
    assert change["qubits"] == [12] and change["time"] == pytest.approx(18_000, abs=600)
    assert change["after"] - change["before"] == pytest.approx(3 * 0.004, rel=0.25)
    assert leakage.at(29_000).max() == change["after"]


def test_one_long_shot_shows_its_leaky_qubit():
    # Shots end to end, without their first and last detectors, are a long shot with brief leaks.
    events = sample_leaky(memory(3, 101, 0.003), 1000, only(10, 0.002), RELAX)[0]
    cycles = np.unpackbits(events, axis=1, count=804, bitorder="little")[:, 4:]
    shot = np.pad(cycles.ravel(), 4)
    (named,) = leaky_qubits(*fitted(memory(3, 100_001, 0.003), shot, "rounds"))
    assert named["qubits"] == [10] and named["rate"] == pytest.approx(0.008, rel=0.25)


def test_short_shots_do_not_claim_a_long_lifetime():
    events = sample_leaky(CIRCUIT, SHOTS // 2, only(10, 0.002), 0.0)[0]
    (named,) = leaky_qubits(*fitted(CIRCUIT, events))
    assert named["lifetime"] > 20 and named["lifetime_stderr"] > named["lifetime"] / 2


@pytest.mark.parametrize("name", IMPOSTORS)
def test_other_troubles_do_not_pass_for_leakage(name):
    for seed in range(2):
        assert fitted(*impostor(name, np.random.default_rng(seed)))[1] is None


def test_leakage_shows_beside_a_dead_detector():
    events = sample_leaky(CIRCUIT, SHOTS // 2, only(19, 0.004), RELAX)[0]
    events = np.unpackbits(events, axis=1, bitorder="little")
    events[:, 4::8] = np.random.default_rng(0).integers(2, size=(len(events), 10))
    assert [x["qubits"] for x in leaky_qubits(*fitted(CIRCUIT, events))] == [[19]]


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_the_classes_of_crosstalk_are_those_that_were_added():
    model = memory(5, 6, 0.002)
    lines = [f"{x}\nE(0.01) X14 X40" if "MR" in x else x for x in str(model).splitlines()]
    events = stim.Circuit("\n".join(lines)).compile_detector_sampler(seed=0).sample(10_000)
    rates = estimate(model, events, method="static", discover=True)
    known, s = set(find_structure(model).labels), rates.structure
    assert [*crosstalk_classes(rates)] == [(14, 40)]
    found = {s.labels[k] for k in crosstalk_classes(rates)[14, 40]}
    assert found and found == set(s.labels) - known


def test_a_readout_that_sticks_is_no_end_of_leakage():
    events = sample_leaky(CIRCUIT, SHOTS // 2, only(10, 0.004), RELAX)[0]
    events = np.unpackbits(events, axis=1, bitorder="little")
    events[len(events) // 2 :, 5::8] = 0
    assert [*changed_qubits(*fitted(CIRCUIT, events))] == []
