"""The steps, the cumulants and the sampler, against stim's frame simulator and each other."""

from dataclasses import replace

import numpy as np
import pytest

from driftdem.leakage.model import LeakCumulants
from driftdem.leakage.sampler import LeakSampler
from driftdem.leakage.steps import find_steps
from driftdem.rates.leakage import CARRIED, DECAY, PARAMETERS, RATE, SURVIVAL, Leakage
from driftdem.rates.table import Rates, Table
from driftdem.simulate.leakage import Form, sample_leaky
from driftdem.simulate.library import cz_form, without_reset
from driftdem.structure.find import find_structure
from driftdem.structure.generic import with_generic_noise

SHOTS = 40_000


def rates_with(structure, parameters):
    empty = dict.fromkeys(Leakage.__dataclass_fields__, np.zeros(0))
    leakage = replace(Leakage(**empty), parameters=parameters)
    table = Table(structure.prior[None], structure.prior[None])
    return Rates(structure, "shots", np.array([0, 1]), table, np.zeros((0, 2)), leakage=leakage)


def attenuations(bits, subsets):
    """-ln<parity> of each padded row of columns."""
    bits = np.column_stack([bits, np.zeros(len(bits), bits.dtype)])
    return -np.log(1 - 2 * np.bitwise_xor.reduce(bits[:, subsets], axis=2).mean(axis=0))


def unpacked(events, size):
    return np.unpackbits(events, axis=1, count=size, bitorder="little")


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
@pytest.mark.parametrize("rounds", [14, 32])
def test_steps_of_a_resized_loop_are_those_of_that_circuit(memory, code, rounds):
    long, wanted = (find_structure(memory(code, 3, n, 0.001)) for n in (62, rounds))
    resized = find_steps(long, long.with_cycles(wanted.cycles))
    direct = find_steps(find_structure(memory(code, 3, rounds, 0.001).flattened()))
    assert np.array_equal(resized.kind, direct.kind) and np.array_equal(resized.qubit, direct.qubit)
    assert (resized.detectors != direct.detectors).nnz == 0


def test_detectors_in_any_order_give_the_same_steps(memory, shuffled):
    circuit = memory(rounds=8)
    plain, mixed = find_structure(circuit), find_structure(shuffled(circuit))
    assert mixed.order

    def places(s):
        flips = find_steps(s).detectors.tocoo()
        return sorted(zip(flips.row, map(s.coordinates_of, flips.col), strict=True))

    assert places(mixed) == places(plain)


@pytest.mark.parametrize("form", ["cx", "cz", "no reset"])
def test_the_sampler_agrees_with_a_frame_simulator(memory, form):
    ideal = memory(rounds=5, p=0)
    ideal = {"cx": ideal, "cz": cz_form(ideal), "no reset": without_reset(ideal)}[form]
    s = find_structure(with_generic_noise(ideal))
    steps, depolarize = find_steps(s), 0.7
    parameters = np.tile([0, np.log(0.2), 0, 0, depolarize, 1, 0, 0], (len(steps.qubits), 1))
    parameters[:, RATE] = 0.002 * steps.gates
    rng = np.random.default_rng(0)
    ours = LeakSampler(rates_with(s, parameters)).sample(SHOTS, rng)[:2]
    theirs = sample_leaky(ideal, SHOTS, 0.002, 0.05, Form(depolarize))
    subsets = rng.integers(-1, s.num_detectors + 1, size=(60, 3))
    found, expected = (
        attenuations(np.column_stack([unpacked(events, s.num_detectors), flips]), subsets)
        for events, flips in (ours, theirs)
    )
    assert found == pytest.approx(expected, rel=0.1, abs=0.01)
    assert found.sum() == pytest.approx(expected.sum(), rel=0.04)


@pytest.mark.parametrize("model", ["circuit", "dem"])
def test_the_cumulants_are_those_of_the_samples_at_random_parameters(memory, model):
    circuit, rng = memory(rounds=4), np.random.default_rng(1)
    dem = circuit.detector_error_model(decompose_errors=True)
    s = find_structure(circuit if model == "circuit" else dem)
    steps = find_steps(s)
    parameters = rng.random((len(steps.qubits), len(PARAMETERS)))
    parameters[:, RATE] *= 0.3 / len(parameters)  # few enough that no parity is lost in noise
    parameters[:, DECAY] -= 2
    assert parameters[:, [CARRIED, SURVIVAL]].min() > 0
    events = LeakSampler(rates_with(s, parameters)).sample(SHOTS, rng)[0]
    bits = unpacked(events, s.num_detectors)
    triples = np.sort([rng.choice(s.num_detectors, 3, replace=False) for _ in range(200)])
    a, b, c, ab, ac, bc, abc = (
        attenuations(bits, triples[:, part])
        for part in ([0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2])
    )
    for size, expected in enumerate([a, (a + b - ab) / 2, (a + b + c - ab - ac - bc + abc) / 4], 1):
        found = LeakCumulants(steps, triples[:, :size]).linearised(parameters)[0]
        assert found == pytest.approx(expected, rel=0.04, abs=0.015)
        assert found.sum() == pytest.approx(expected.sum(), rel=0.08)
