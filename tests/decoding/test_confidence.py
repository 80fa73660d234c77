"""Stated probabilities of failure, against brute force and against counted failures."""

from itertools import product

import numpy as np
import pytest
import stim

from driftdem import DataWarning, InputError, estimate, post_selection, predict, read_events
from driftdem.decoding.margin import NO_PATH, margins
from driftdem.decoding.names import BUILT_IN
from driftdem.dem.graph import Graph
from driftdem.rates.table import Rates, Table
from driftdem.simulate.library import memory, record
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot


def true_rates(*models, edges=(0, 1)):
    structures = [find_structure(model) for model in models]
    p = np.array([s.prior for s in structures])
    return Rates(structures[0], "shots", np.array(edges), Table(p, 0 * p), np.zeros((0, 2)))


def stated_and_failed(model, shots, decoder="matching"):
    dem = model if isinstance(model, stim.DetectorErrorModel) else None
    events, flips = (
        dem.compile_sampler(seed=1).sample(shots)[:2] if dem else record([(model, shots)])
    )
    predicted, p = predict(true_rates(model), events, decoder=decoder, return_confidence=True)
    return p, (predicted != flips).any(axis=1), events


def assert_calibrated(p, failed, groups=None, tolerance=0.25):
    """In each group, by default each fifth, within that part and the noise of the count."""
    for shots in groups or np.array_split(np.argsort(p), 5):
        expected = p[shots].sum()
        assert abs(failed[shots].sum() - expected) < tolerance * expected + 4 * expected**0.5 + 4


def test_on_a_chain_every_edge_has_the_exact_log_odds_of_the_observable():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        p, flipping = rng.uniform(0.1, 0.45, 4), rng.integers(4)
        p[rng.integers(4)] = rng.choice([0.2, 0.8])
        edges = "D0", "D0 D1", "D1 D2", "D2"
        lines = [f"error({p[k]}) {edges[k]}{' L0' * int(k == flipping)}" for k in range(4)]
        s = find_structure(stim.DetectorErrorModel("\n".join([*lines, "logical_observable L1"])))
        weight = np.zeros((8, 2))
        for e in map(np.array, product((0, 1), repeat=4)):
            weight[(e[1:] ^ e[:-1]) @ [1, 2, 4], e[flipping]] += np.where(e, p, 1 - p).prod()
        compile = margins(Graph(s), "matching")
        found = compile(Snapshot.constant(s, s.prior))(np.arange(8, dtype=np.uint8)[:, None])
        assert found[:, 0] == pytest.approx(4 * np.log(weight[:, 0] / weight[:, 1]), abs=0.02)
        assert (found[:, 1] == NO_PATH).all()


@pytest.mark.parametrize("decoder", BUILT_IN)
def test_each_decoder_is_calibrated_and_its_better_half_rarely_fails(decoder):
    p, failed, _ = stated_and_failed(memory(3, 5, 0.009), 8000, decoder)
    assert_calibrated(p, failed)
    assert failed[p <= np.median(p)].mean() < failed.mean() / 5


def test_failures_too_rare_to_sample_are_reached_at_raised_noise():
    p, failed, _ = stated_and_failed(memory(3, 3, 0.0005), 200_000)
    assert 20 < failed.sum() < 100
    assert_calibrated(p, failed, [p < 0.01, p >= 0.01])


def test_heralds_lower_the_confidence_of_shots_whose_checks_are_quiet():
    circuit = stim.Circuit("""
        R 0 1 2
        X_ERROR(0.02) 0 1 2
        HERALDED_PAULI_CHANNEL_1(0.15, 0.15, 0, 0) 0 1 2
        M 0 1 2
        DETECTOR rec[-1] rec[-2]
        DETECTOR rec[-2] rec[-3]
        DETECTOR rec[-4]
        DETECTOR rec[-5]
        DETECTOR rec[-6]
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    for decoder in BUILT_IN:
        p, failed, events = stated_and_failed(circuit, 20_000, decoder)
        quiet, heralds = ~events[:, :2].any(axis=1), events[:, 2:].sum(axis=1)
        means = [p[quiet & (heralds == k)].mean() for k in range(4)]
        assert means == sorted(means) and means[0] < 0.001 and 0.3 < means[3] < 0.7
        assert_calibrated(p, failed)


@pytest.mark.parametrize("second", ["D0 L0 L1", "D0 L0"])
def test_observables_that_fail_together_or_apart_are_counted_once(second):
    first = f"error(0.1) {second}\nerror(0.1) D0 D1\nerror(0.1) D1\n"
    other = "error(0.2) D2 L1\nerror(0.2) D2 D3\nerror(0.2) D3" if "L1" not in second else ""
    p, failed, _ = stated_and_failed(stim.DetectorErrorModel(first + other), 20_000)
    assert_calibrated(p, failed, [slice(None)], tolerance=0.1)


def test_a_torus_has_no_boundary_and_still_gets_a_confidence():
    def at(x, y):
        return f"D{x % 5 * 5 + y % 5}"

    cells = list(product(range(5), repeat=2))
    lines = [f"error(0.05) {at(x, y)} {at(x + 1, y)}{' L0' * (x == 0)}" for x, y in cells]
    lines += [f"error(0.05) {at(x, y)} {at(x, y + 1)}{' L1' * (y == 0)}" for x, y in cells]
    p, failed, _ = stated_and_failed(stim.DetectorErrorModel("\n".join(lines)), 8000)
    assert_calibrated(p, failed)
    assert failed[p <= np.median(p)].mean() < failed.mean() / 3


def test_errors_that_no_detector_sees_set_a_floor():
    dem = stim.DetectorErrorModel(
        "error(0.9) L0\nerror(0.01) D0 L0\nerror(0.01) D0 D1\nerror(0.01) D1"
    )
    p, failed, events = stated_and_failed(dem, 5000)
    assert p[~events.any(axis=1)] == pytest.approx(0.1, abs=0.002)
    assert_calibrated(p, failed)


@pytest.mark.parametrize("decoder", ["matching", "correlated"])
def test_the_blocks_of_a_long_shot_add_up(decoder):
    circuit = memory(3, 400, 0.003, code="repetition_code:memory")
    p, failed, _ = stated_and_failed(circuit, 3000, decoder)
    assert failed.mean() > 0.05
    assert_calibrated(p, failed)
    assert failed[p <= np.median(p)].mean() < failed.mean() / 1.5


def test_each_shot_has_the_confidence_of_its_own_time():
    quiet, noisy = memory(3, 3, 0.004), memory(3, 3, 0.015)
    events, flips = record([(quiet, 6000), (noisy, 2000)])
    rates = true_rates(quiet, noisy, edges=(0, 6000, 8000))
    predicted, p = predict(rates, events, return_confidence=True)
    assert_calibrated(p, (predicted != flips)[:, 0], [slice(6000), slice(6000, None)])
    silent = ~events.any(axis=1)
    assert p[:6000][silent[:6000]].max() < p[6000:][silent[6000:]].min()


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_leakage_is_in_the_calibration(data):
    folder = data / "leaky" / "d3"
    circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    run = read_events(folder, circuit)
    predicted, p = predict(estimate(circuit, run.events), run.events, return_confidence=True)
    assert p.mean() == pytest.approx((predicted != run.flips()).mean(), rel=0.1)


def test_a_misfit_is_carried_and_other_decoders_are_refused():
    rates, events = true_rates(memory(3, 3, 0.01)), np.zeros((1, 24), bool)
    with pytest.raises(InputError, match="matching, correlated, belief"):
        predict(rates, events, decoder="bposd", return_confidence=True)
    rates.info.update(warnings=["no fit"], warning_kinds=["misfit"])
    with pytest.warns(DataWarning, match="more often than stated"):
        predict(rates, events, return_confidence=True)


def test_post_selection_counts_the_surest_shots():
    p = np.array([0.4, 0.1, 0.3, 0.2])
    whole, half = post_selection([0, 0, 0, 0], [1, 0, 1, 1], p, kept=[1, 0.5])
    assert (whole.shots, whole.errors, half.shots, half.errors) == (4, 3, 2, 1)
    assert (half.threshold, half.stated, half.rate) == pytest.approx((0.2, 0.15, 0.5))
    for bad in {"p_wrong": p[:3]}, {"p_wrong": p * 3}, {"p_wrong": p, "kept": [0]}:
        with pytest.raises(InputError):
            post_selection([0, 0, 0, 0], [1, 0, 1, 1], **bad)
