"""Readouts that are dead (p = 1/2) or inverted, against PyMatching on stim's true model."""

import numpy as np
import pymatching
import pytest
import stim

from driftdem import DataWarning, predict, to_dem
from driftdem.decoding.decoders import BUILT_IN, compiler
from driftdem.decoding.reuse import shared_decoders, spans
from driftdem.decoding.windows import WindowDecoder, cuts_of
from driftdem.events.record import Events
from driftdem.rates.table import Rates, Table
from driftdem.simulate.library import memory, record, with_cz
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter


def with_readout(circuit, qubit, p):
    """The circuit, unrolled, with a flip of probability `p` on one qubit's results."""
    broken = stim.Circuit()
    for step in circuit.flattened():
        if step.name != "MR":
            broken.append(step)
            continue
        for target in step.targets_copy():
            broken.append("MR", [target], [p] if target.value == qubit else step.gate_args_copy())
    return broken


def rates_of(healthy, circuits, edges):
    """The true rates of each circuit in turn, on the healthy circuit's structure."""
    s, rows = find_structure(healthy), []
    for t in map(find_structure, circuits):
        true = dict(
            zip(t.labels_of(t.mechanisms.detectors), t.prior[t.mechanisms.owner], strict=True)
        )
        rows.append([true[label] for label in s.labels])
    p = np.array(rows)
    return Rates(s, "shots", np.array(edges), Table(p, p), np.zeros((0, 2)))


def matched(dem, events):
    return pymatching.Matching.from_detector_error_model(dem).decode_batch(events)


@pytest.mark.parametrize("p", [0.5, 0.499, 0.51, 0.93, 1.0])
def test_a_readout_that_breaks_midway_is_decoded_as_the_true_model_does(p):
    healthy = memory(3, 6, 0.004)
    broken = with_readout(healthy, 9, p)
    events, flips = record([(healthy, 500), (broken, 2000)])
    rates = rates_of(healthy, [healthy, broken], [0, 500, 2500])
    flips, dem = flips[500:], broken.detector_error_model(decompose_errors=True)
    true = (matched(dem, events[500:]) != flips).sum()
    assert (matched(to_dem(rates, 0), events[500:]) != flips).sum() > 2 * true
    found = [matched(to_dem(rates, -1), events[500:])]
    found += [predict(rates, events, decoder=name)[500:] for name in BUILT_IN]
    assert max((x != flips).sum() for x in found) < 1.1 * true + 5


def test_an_export_keeps_a_dead_readout_off_the_boundary_edges(symptoms):
    """This circuit's model writes part of a readout's edge as two boundary edges."""
    s = find_structure(with_cz(3, 6, 0.001))
    sizes = ([len(v.components) for v in c.instructions] for c in s.classes)
    k = next(k for k, (c, n) in enumerate(zip(s.classes, sizes, strict=True)) if n == [1, 2]
             and len(c.detectors) == 2)  # fmt: skip
    for p in 0.3, 0.5, 0.7:
        dem = DemWriter(s).dem(
            Snapshot.constant(s, np.where(np.arange(len(s.prior)) == k, p, s.prior))
        )
        edges = pymatching.Matching.from_detector_error_model(dem).edges()
        assert max(data["error_probability"] for _, end, data in edges if end is None) < 0.03
        name = tuple(sorted(s.labels[k].split()))
        assert symptoms(dem, observables=False)[name] == pytest.approx(p)


def test_a_single_shot_with_a_broken_readout_gets_its_own_decoder():
    s = find_structure(memory(7, 5, 0.002))
    p = np.tile(s.prior, (4, 1))
    p[1:3, -1] = 0.5, 0.99
    rates = Rates(s, "shots", np.array([0, 10, 11, 12, 20]), Table(p, p), np.zeros((0, 2)))
    assert spans(rates) == [0, 10, 11, 12, 20]


def test_no_window_shares_a_decoder_across_a_jump():
    p = np.full((2, 5000), 0.05)
    p[1, 0] = 0.95
    found = shared_decoders(np.array([299, 301]), p, np.arange(0, 600, 100), 100)
    assert found.tolist() == [0, 0, 2, 3, 3, 3]


def long_shots(p):
    """A repetition code whose middle readout has probability `p` in the middle of the shot."""
    s = find_structure(memory(7, 2400, 0.01, code="repetition_code:memory"))
    width, bulk = s.loop.width, s.detectors[: s.bulk]
    readout = np.flatnonzero(bulk[:, 1] - bulk[:, 0] == width)[width // 2]
    rows = s.prior[: s.bulk] * np.random.default_rng(0).uniform(0.5, 1.5, (3, s.bulk))
    rows[1, readout] = p
    model = Snapshot(s, np.array([700, 1000, s.loop.repeats - 1700]), rows, s.prior[s.bulk :])
    events, flips, _ = DemWriter(s).dem(model).compile_sampler(seed=0).sample(32, bit_packed=True)
    return model, Events.from_array(events, s.num_detectors), flips


@pytest.mark.parametrize("p", [0.5, 0.45, 0.97])
@pytest.mark.parametrize("decoder", ["matching", "belief"])
def test_windows_decode_a_broken_readout_as_the_whole_shot_does(decoder, p):
    model, events, _ = long_shots(p)
    cuts = cuts_of(model, spacing=1)
    assert len(cuts[0].at) > 2
    windowed = WindowDecoder(model, cuts, decoder).decode(model, events, range(32))
    whole = compiler(model.structure, decoder)(model)(events.block(0, 32))
    assert (windowed != whole).sum() <= (decoder == "belief") * 4


def test_a_cut_that_memory_forces_through_a_dead_readout_is_warned_of(monkeypatch):
    monkeypatch.setattr("driftdem.decoding.windows._LONGEST_WINDOW", 500)
    model, events, _ = long_shots(0.5)
    with pytest.warns(DataWarning, match="readout is dead"):
        WindowDecoder(model, cuts_of(model, spacing=1), "matching").decode(model, events, range(2))
