"""The tiled truth against stim's own analysis of the same circuit."""

from collections import defaultdict

import numpy as np
import pytest
import stim

from driftdem.dem.export import DemWriter, to_dem
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.truth import Truth, prior_structure, true_rates


def wave(level, period, phase=0.0):
    return [level, {"kind": "sine", "amplitude": level / 2, "period": period, "phase": phase}]


NOISE = {"all": wave(0.02, 7), "d2": wave(0.05, 5), "a1": wave(0.03, 11, 1)}
CODES = [
    {"code": "repetition"},
    {"code": "repetition", "distance": 4, "noise_model": "circuit", "basis": "X"},
    {"code": "surface", "basis": "X"},
    {"code": "surface", "noise_model": "full", "stabilizers": "both"},
]


def merged(dem, keep=lambda detector: True):
    """The probability of each set of detectors, among those kept."""
    total = defaultdict(float)
    for error in dem.flattened():
        if error.type == "error":
            flipped = set()
            for target in error.targets_copy():
                if target.is_relative_detector_id() and keep(target.val):
                    flipped ^= {target.val}
            p, q = error.args_copy()[0], total[frozenset(flipped)]
            total[frozenset(flipped)] = p + q - 2 * p * q
    return {key: p for key, p in total.items() if key and p}


def analysed(circuit):
    return circuit.detector_error_model(approximate_disjoint_errors=True)


@pytest.mark.parametrize("code", CODES)
def test_every_mechanism_of_every_cycle_equals_stims(code):
    experiment = Experiment(**code, cycles=23, noise=NOISE)
    expected = merged(analysed(Drifting(experiment).circuit()))
    assert merged(to_dem(true_rates(experiment))) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("cycles", [2, 6, 17])
def test_a_block_in_mid_record_equals_stims(cycles):
    drifting = Drifting(Experiment(**CODES[3], cycles=1000, noise=NOISE, hold=3))
    snapshot = Truth(drifting, cycles).snapshot(502)
    found = merged(DemWriter(snapshot.structure).dem(snapshot))
    assert found == pytest.approx(merged(analysed(drifting.circuit(502, cycles))), rel=1e-7)


def test_each_shot_has_its_own_model_on_the_shots_axis():
    experiment = Experiment(**CODES[3], cycles=14, shots=9, axis="shots", noise=NOISE)
    rates = true_rates(experiment)
    for shot in (1, 8):
        expected = merged(analysed(Drifting(experiment).circuit(shot)))
        assert merged(to_dem(rates, shot)) == pytest.approx(expected, rel=1e-7)


def test_the_pair_truth_is_stims_model_of_each_basis_alone():
    experiment = Experiment(**CODES[3], cycles=19, noise=NOISE)
    dem = analysed(Drifting(experiment).circuit())
    is_z = {d: (x + y) % 4 == 2 for d, (x, y, _) in dem.get_detector_coordinates().items()}
    expected = merged(dem, is_z.get) | merged(dem, lambda d: not is_z[d])
    found = merged(to_dem(true_rates(experiment, pairs_only=True)))
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_depolarizing_rate_gives_an_edge_of_two_thirds_of_it():
    experiment = Experiment(code="repetition", cycles=50_000, noise={"all": wave(0.1, 10_000)})
    g = 0.1 + 0.05 * np.sin(2 * np.pi * np.arange(50_000) / 10_000)
    assert np.allclose(true_rates(experiment).p[:50_000], 2 * g[:, None] / 3)
    drifting = Drifting(experiment)
    assert np.allclose(Truth(drifting, 10).snapshot(2500, drifting.mean_g()).bulk, 0.2 / 3)


def test_the_prior_does_not_reveal_the_signal():
    one, other = (Experiment(**CODES[1], cycles=99, noise=n) for n in (NOISE, {"d1": 0.3}))
    assert prior_structure(one) == prior_structure(other)


def test_flips_likelier_than_not_and_rarer_channels(tmp_path):
    cycle = "X_ERROR(0.6) 0\nPAULI_CHANNEL_1(0.002, 0.001, 0.003) 1\nE(0.01) X0 X1\nMR(0.02) 0 1\n"
    cycle += "DETECTOR rec[-1]\nDETECTOR rec[-2]\n"
    stim.Circuit(f"{cycle}REPEAT 15 {{\n{cycle}}}").to_file(tmp_path / "c.stim")
    experiment = Experiment(circuit=tmp_path / "c.stim", noise={"all": wave(1, 6)})
    expected = merged(analysed(Drifting(experiment).circuit()))
    assert max(expected.values()) > 0.8
    assert merged(to_dem(true_rates(experiment))) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("honeycomb_planar_si1000_r100", 0.01),
        ("tesseract_surface_si1000_d5_r5", 1),
        ("tesseract_superdense_colour_d5_r5", 1),
        ("tesseract_bb_72_12_6_r6", 1),
        ("deltakit_bb_72_12_6", 1),
    ],
)
def test_third_party_circuits(data, name, scale):
    experiment = Experiment(
        circuit=data / "circuits" / f"{name}.stim",
        cycles=5 if name.startswith("tesseract_bb") else 13,
        noise={"all": wave(1, 7), "gates": wave(1.5, 4)},
        scale={"all": scale},
    )
    expected = merged(analysed(Drifting(experiment).circuit()))
    found = merged(to_dem(true_rates(experiment)))
    assert found.keys() == expected.keys()
    assert np.allclose([found[key] for key in expected], list(expected.values()), 1e-7, 0)


@pytest.mark.parametrize("axis", ["rounds", "shots"])
def test_a_circuit_with_two_repeating_blocks(axis, tmp_path):
    cycle = "X_ERROR({}) 0 1 2\nCX 0 3 1 3 1 4 2 4\nMR(0.02) 3 4\n"
    cycle += "DETECTOR rec[-2] rec[-4]\nDETECTOR rec[-1] rec[-3]\n"
    blocks = [f"REPEAT {n} {{\n{cycle.format(p)}}}\n" for n, p in ((20, 0.01), (30, 0.05))]
    (tmp_path / "c.stim").write_text("M 3 4\n" + "X 0\n".join(blocks))
    experiment = Experiment(circuit=tmp_path / "c.stim", axis=axis, noise={"all": wave(1, 7, 1)})
    expected = merged(analysed(Drifting(experiment).circuit()))
    assert merged(to_dem(true_rates(experiment))) == pytest.approx(expected, rel=1e-7)
