from dataclasses import replace

import numpy as np
import pymatching
import pytest
import stim
from scipy.stats import binomtest

from driftdem import DataWarning, InputError, estimate, failures, predict, to_dem
from driftdem.rates.table import Table


def fitted(circuit, shots, **options):
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        shots, separate_observables=True
    )
    return estimate(circuit, events, **options), events, flips


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("rounds", "shots", "window"), [(5, 3000, 1000), (400, 100, 100)])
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


def test_correlated_matching_gains_from_the_estimated_hyperedges(memory):
    rates, events, flips = fitted(memory(distance=5, rounds=5, p=0.006), 20_000, method="static")
    plain, correlated = (
        failures(predict(rates, events, decoder=name), flips).errors
        for name in ("matching", "correlated")
    )
    assert correlated < 0.9 * plain


def test_each_shot_is_decoded_with_the_model_of_its_time():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    rates = estimate(dem, dem.compile_sampler(seed=0).sample(300)[0], method="static")
    p = np.array([[0.2, 0.1, 0.1], [0.001, 0.1, 0.1]])
    rates = replace(rates, edges=np.array([0, 2, 5]), table=Table(p, p), info={})
    events = np.tile([True, False], (5, 1))
    assert predict(rates, events)[:, 0].tolist() == [True, True, False, False, False]
    with pytest.raises(InputError, match="times are unknown"):
        predict(rates, events[:4])
    with pytest.raises(InputError, match="no shot 5"):
        to_dem(rates, 5)


@pytest.mark.parametrize("decoder", ["matching", "correlated"])
def test_an_event_that_no_mechanism_explains_does_not_stop_decoding(decoder):
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0\ndetector D2")
    rates = estimate(dem, dem.compile_sampler(seed=0).sample(90)[0], method="static")
    events = np.array([[1, 0, 0], [1, 1, 1]], bool)
    assert predict(rates, events, decoder=decoder)[1, 0]


def test_many_observables_keep_their_numbers():
    dem = stim.DetectorErrorModel("\n".join(f"error(0.2) D{k} L{69 - k}" for k in range(70)))
    events, flips, _ = dem.compile_sampler(seed=0).sample(200)
    assert np.array_equal(predict(estimate(dem, events, method="static"), events), flips)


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


@pytest.mark.parametrize("errors", [0, 7, 50])
def test_the_interval_is_wilsons(errors):
    result = failures(np.arange(50) < errors, np.zeros(50, bool))
    assert result[3:] == pytest.approx(binomtest(errors, 50).proportion_ci(method="wilson"))
