"""Long shots in windows, against the same shots decoded whole."""

import numpy as np
import pytest
import stim

from driftdem import InputError, estimate, predict
from driftdem.decoding.decoders import compiler
from driftdem.decoding.reuse import shared_decoders
from driftdem.decoding.windows import Cuts, WindowDecoder, cuts_of
from driftdem.events.record import Events
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter


def both_ways(snapshot, decoder, shots, cuts=None):
    """The flips of shots drawn from the model: true, decoded whole, and in short windows."""
    s = snapshot.structure
    sampler = DemWriter(s).dem(snapshot).compile_sampler(seed=0)
    events, flips, _ = sampler.sample(shots, bit_packed=True)
    cuts = cuts or cuts_of(snapshot, spacing=1)
    assert sum(len(c.at) for c in cuts) > 2
    record = Events.from_array(events, s.num_detectors)
    windowed = WindowDecoder(snapshot, cuts, decoder).decode(snapshot, record, range(shots))
    return flips, compiler(s, decoder)(snapshot)(events), windowed


def uneven(s, seed=0, runs=None):
    """Rates that differ from class to class, so that matchings do not tie, and from run to run."""
    rng = np.random.default_rng(seed)
    runs = np.array(runs or [sum(loop.repeats for loop in s.loops)])
    bulk = s.prior[: s.bulk] * rng.uniform(0.2, 1.8, (len(runs), s.bulk))
    return Snapshot(s, runs, bulk, s.prior[s.bulk :] * rng.uniform(0.9, 1.1, len(s.prior) - s.bulk))


@pytest.mark.parametrize("decoder", ["matching", "correlated", "belief"])
def test_windows_decode_as_the_whole_graph_does(memory, decoder):
    s = find_structure(memory(rounds=600, p=0.002))
    flips, whole, windowed = both_ways(uneven(s), decoder, 256)
    assert (whole != flips).sum() > 20
    # Belief propagation visits a window in another order, which tips some close calls.
    assert (whole != windowed).sum() <= {"matching": 0, "correlated": 2, "belief": 12}[decoder]


@pytest.mark.parametrize("cores", [1, 3])
def test_every_window_has_the_rates_of_its_own_cycles(memory, monkeypatch, cores):
    monkeypatch.setattr("driftdem.threads._ALONE", 0)
    monkeypatch.setattr("driftdem.threads.cores", lambda: cores)
    s = find_structure(memory("repetition_code:memory", rounds=5000, p=0.01))
    drifting = uneven(s, runs=[1000, 1500, 77, s.loop.repeats - 2577])
    drifting.bulk[3] = drifting.bulk[0]
    drifting.bulk[1, 0] = 0.97
    _, whole, windowed = both_ways(drifting, "matching", 200)
    assert np.array_equal(whole, windowed)


def test_an_observable_that_crosses_the_cuts_is_counted_once():
    """A ring has no boundary, and this one's second observable is on an edge through time."""
    cycle = [f"error(0.03) D{d} D{(d + 1) % 5}{' L0' * (d == 0)}" for d in range(5)]
    later = [f"error(0.03) D{d} D{d + 5}{' L1' * (d == 2)}" for d in range(5)]
    lines = ["repeat 1500 {", *cycle, *later, "shift_detectors 5", "}", *cycle]
    s = find_structure(stim.DetectorErrorModel("\n".join(lines)))
    _, whole, windowed = both_ways(uneven(s), "matching", 200)
    assert np.array_equal(whole, windowed) and len(np.unique(whole)) == 4


def test_several_loops_are_each_cut(memory):
    circuit = memory("repetition_code:memory", rounds=1500, p=0.01)
    k = next(k for k, x in enumerate(circuit) if isinstance(x, stim.CircuitRepeatBlock))
    s = find_structure(circuit[: k + 1] + stim.Circuit("E(0.1) X0 X4") + circuit[k:])
    assert len(cuts_of(uneven(s), spacing=1)) == 2
    _, whole, windowed = both_ways(uneven(s), "matching", 200)
    assert np.array_equal(whole, windowed)


def test_too_short_a_buffer_would_be_noticed(memory, monkeypatch):
    monkeypatch.setattr("driftdem.decoding.windows._LEAST_BUFFER_WEIGHT", 0)
    s = find_structure(memory("repetition_code:memory", rounds=400, p=0.03))
    width = s.loop.width
    cuts = [Cuts(range(s.loop.origin + 9 * width, s.loop.end - 9 * width, 9 * width), 2 * width)]
    _, whole, windowed = both_ways(uneven(s), "matching", 200, cuts)
    assert (whole != windowed).any()


def test_noisy_measurements_lengthen_the_buffer():
    def buffer(p):
        circuit = stim.Circuit.generated(
            "repetition_code:memory", distance=9, rounds=1000,
            before_round_data_depolarization=0.001, before_measure_flip_probability=p,
        )  # fmt: skip
        s = find_structure(circuit)
        return cuts_of(Snapshot.constant(s, s.prior))[0].buffer // s.loop.width

    assert 2 * 9 <= buffer(0.001) < buffer(0.1) / 2


def test_windows_share_a_decoder_when_the_drift_returns():
    p = np.array([[0.01, 0.02], [0.02, 0.01], [0.0101, 0.02], [0.2, 0.2], [0.01, 0.02]])
    found = shared_decoders(np.array([200, 100, 140, 2, 158]), p, np.arange(0, 600, 100), 100)
    assert found.tolist() == [0, 0, 2, 0, 4, 0]


def test_a_shot_too_long_for_one_graph_is_decoded(memory, monkeypatch):
    monkeypatch.setattr("driftdem.dem.graph.MAX_UNROLLED", 400_000)
    circuit = memory("repetition_code:memory", distance=7, rounds=60_000, p=0.004)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(8, separate_observables=True)
    rates = estimate(circuit, events, method="static")
    assert flips.any() and np.array_equal(predict(rates, events), flips)
    with pytest.raises(InputError, match="at once"):
        predict(rates, events, decoder="bposd")
