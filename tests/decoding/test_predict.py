from contextlib import nullcontext

import numpy as np
import pymatching
import pytest
import stim
from scipy.stats import binomtest

from driftdem import DataWarning, InputError, estimate, failures, predict, to_dem
from driftdem.decoding.decoders import BUILT_IN
from driftdem.decoding.matchable import check_matchable
from driftdem.decoding.reuse import spans
from driftdem.rates.table import Rates, Table
from driftdem.structure.find import find_structure


def fitted(circuit, shots, **options):
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        shots, separate_observables=True
    )
    return estimate(circuit, events, **options), events, flips


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("rounds", "shots", "window"), [(5, 3000, 1000), (100, 50, 20)])
def test_predictions_are_pymatchings_on_the_exported_model(
    memory, correlated, rounds, shots, window
):
    rates, events, _ = fitted(
        memory(rounds=rounds, p=0.008), shots, method="sliding", window=window
    )
    ours = predict(rates, events, decoder="correlated" if correlated else "matching")
    assert len(rates.p) > 10
    for shot in range(0, shots, shots // 5):
        dem = to_dem(rates, shot)
        matching = pymatching.Matching.from_detector_error_model(
            dem, enable_correlations=correlated
        )
        same_time = [shot] if rates.axis == "shots" else slice(None)
        theirs = matching.decode_batch(events[same_time], enable_correlations=correlated)
        assert (ours[same_time] != theirs).mean() <= 0.02  # ties may break either way


def test_each_dearer_decoder_gains_from_the_estimated_hyperedges(memory):
    rates, events, flips = fitted(memory(distance=5, rounds=5, p=0.008), 10_000, method="static")
    plain, correlated, belief = (
        failures(predict(rates, events, decoder=name), flips).errors for name in BUILT_IN
    )
    assert belief < correlated < 0.9 * plain


def stepped(edges, p):
    """Rates over shots for a chain of three edges, of which the first flips the observable."""
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    p = np.array([[x, 0.1, 0.1] for x in p])
    return Rates(find_structure(dem), "shots", np.array(edges), Table(p, p), np.zeros((0, 2)))


@pytest.mark.parametrize("decoder", BUILT_IN)
def test_each_shot_is_decoded_with_the_model_of_its_time_or_of_the_shot_named(decoder):
    rates, events = stepped([0, 2, 5], [0.2, 0.001]), np.tile([True, False], (5, 1))
    assert predict(rates, events, decoder=decoder)[:, 0].tolist() == [1, 1, 0, 0, 0]
    assert predict(rates, events[:4], decoder=decoder, shot=1).all()
    assert not predict(rates, events[:4], decoder=decoder, shot=-1).any()


def test_shots_of_unknown_times_are_refused():
    rates, events = stepped([0, 2, 5], [0.2, 0.001]), np.zeros((4, 2), bool)
    with pytest.raises(InputError, match=r"times are unknown.*--shot -1"):
        predict(rates, events)
    for shot in 5, -2, 1.5, True:
        with pytest.raises(InputError, match=f"shot (is )?{shot}"):
            predict(rates, events, shot=shot)


@pytest.mark.filterwarnings("error::driftdem.DataWarning")
def test_another_run_of_as_many_shots_is_noticed(memory):
    circuit = memory("repetition_code:memory", p=0.02)
    rates, events, _ = fitted(circuit, 3000, method="sliding", window=1000)
    other = circuit.compile_detector_sampler(seed=1).sample(3000)
    with pytest.warns(DataWarning, match=r"not the shots.*--shot -1"):
        predict(rates, other)
    predict(rates, events)
    predict(rates, other, shot=-1)
    predict(estimate(circuit, events, method="static"), other)


def test_a_decoder_is_rebuilt_for_a_step_and_a_short_burst_but_not_for_jitter(memory):
    s = find_structure(memory(distance=5, rounds=25, p=0.002))
    g = np.repeat([1, 1.3, 1.3 * 2.6, 1.3], [400, 300, 2, 298])[:, None]
    p = s.prior * g * np.random.default_rng(0).normal(1, 0.005, (len(g), len(s.prior)))
    rates = Rates(s, "shots", 25 * np.arange(len(g) + 1), Table(p, p), np.zeros((0, 2)))
    assert spans(rates) == [0, 10_000, 17_500, 17_550, 25_000]


@pytest.mark.parametrize("decoder", BUILT_IN)
def test_predictions_do_not_depend_on_the_number_of_cores(memory, monkeypatch, decoder):
    rates, events, _ = fitted(memory(p=0.01), 1000, method="sliding", window=300)
    monkeypatch.setattr("driftdem.threads._ALONE", 0)
    found = []
    for cores in 1, 3:
        monkeypatch.setattr("driftdem.threads.cores", lambda cores=cores: cores)
        found.append(predict(rates, events, decoder=decoder))
    assert np.array_equal(*found)


@pytest.mark.parametrize("decoder", [*BUILT_IN, "bposd"])
def test_detectors_in_any_order_are_decoded(memory, shuffled, decoder):
    circuit = shuffled(memory("repetition_code:memory", distance=5, rounds=30, p=0.01))
    rates, events, flips = fitted(circuit, 300, method="static")
    assert rates.structure.order
    assert failures(predict(rates, events, decoder=decoder), flips).errors < flips.sum() / 5


@pytest.mark.parametrize("decoder", BUILT_IN)
def test_an_event_that_no_mechanism_explains_does_not_stop_decoding(decoder):
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0\ndetector D2")
    rates = estimate(dem, dem.compile_sampler(seed=0).sample(90)[0], method="static")
    events = np.array([[1, 0, 0], [1, 1, 1]], bool)
    assert predict(rates, events, decoder=decoder)[1, 0]


@pytest.mark.parametrize("decoder", BUILT_IN)
def test_many_observables_keep_their_numbers(decoder):
    dem = stim.DetectorErrorModel("\n".join(f"error(0.2) D{k} L{69 - k}" for k in range(70)))
    events, flips, _ = dem.compile_sampler(seed=0).sample(200)
    rates = estimate(dem, events, method="static")
    assert np.array_equal(predict(rates, events, decoder=decoder), flips)


@pytest.mark.parametrize("decoder", ["bposd", "stimbposd:sinter_decoders:bposd"])
def test_a_sinter_decoder_decodes_a_colour_code(memory, decoder):
    circuit = memory("color_code:memory_xyz", distance=5, rounds=2, p=0.002)
    rates, events, flips = fitted(circuit, 20_000, method="static")
    wrong = failures(predict(rates, events[:300], decoder=decoder), flips[:300])
    assert wrong.errors < flips[:300].sum() / 3
    with pytest.warns(DataWarning, match=r"39% of the errors.*colour code.*bposd"):
        predict(rates, events)
    with pytest.raises(InputError, match=r"unknown decoder.*bposd"):
        predict(rates, events, decoder="best")


@pytest.mark.filterwarnings("error:.*colour code")
def test_matching_refuses_a_large_colour_code_and_is_silent_on_surface_codes(memory, surgery):
    for circuit in memory("color_code:memory_xyz", 5, 5), memory(), surgery([3, 3, 3]):
        s = find_structure(circuit)
        refused = pytest.raises(InputError, match=r"hyperedge D\d+ D\d+ D\d+.*bposd")
        with refused if s.num_detectors == 45 else nullcontext():
            check_matchable(s, "matching")


@pytest.mark.parametrize("errors", [0, 7, 50])
def test_the_interval_is_wilsons(errors):
    result = failures(np.arange(50) < errors, np.zeros(50, bool))
    assert result[3:] == pytest.approx(binomtest(errors, 50).proportion_ci(method="wilson"))


@pytest.mark.parametrize(
    "flips", [None, "flips.01", ["0", "1"], [1, -1], [0, 3], [0.5, 1], [[0], [0, 1]], []]
)
def test_flips_that_are_not_zeros_and_ones_are_refused(flips):
    with pytest.raises(InputError, match="the true flips must be"):
        failures([0, 1], flips)


class Answering:
    """A sinter decoder that gives `answer(events)`."""

    def __init__(self, answer):
        self.answer = answer

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.answer(bit_packed_detection_event_data)


def test_a_sinter_decoders_discard_byte_is_counted():
    rates, events = stepped([0, 3], [0.2]), np.array([[1, 0], [1, 1], [0, 1]], bool)
    with pytest.warns(DataWarning, match="2 of 3 shots as discards"):
        flips = predict(rates, events, decoder=Answering(lambda e: np.hstack([e & 1, e & 2])))
    assert flips.tolist() == [[True], [True], [False]]
    with pytest.raises(InputError, match=r"returned bool of shape \(3, 1\)"):
        predict(rates, events, decoder=Answering(lambda e: e > 0))
