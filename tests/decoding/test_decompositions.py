"""Split edges: rejoining them must help, also where it would mislead correlated matching."""

import numpy as np
import pymatching
import pytest
import stim

from driftdem.decoding.decoders import compiler
from driftdem.simulate.library import sampled, with_cz
from driftdem.structure.find import find_structure
from driftdem.structure.mechanisms import combined
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter
from driftdem.validation.decompositions import decompositions


def misread(s, decode):
    """The probability of the single errors that are decoded wrongly."""
    events = np.zeros((len(s.classes), s.num_detectors + 1), bool)
    events[np.arange(len(events))[:, None], s.detectors] = True
    truth = [combined(c.instructions[0].components).observables for c in s.classes]
    return s.prior @ (decode(np.packbits(events[:, :-1], axis=1, bitorder="little"))[:, 0] != truth)


def is_split(s):
    pieces = (v.components for c in s.classes if len(c.detectors) == 2 for v in c.instructions[1:])
    return any(len(x) == 2 for x in pieces)


@pytest.mark.parametrize("gates", ["CX", "CZ"])
def test_no_decoder_does_worse_than_on_stims_decomposition(memory, gates):
    circuit = memory(p=0.001) if gates == "CX" else with_cz(3, 6, 0.001)
    rows = {(x["decoder"], x["quantity"]): x for x in decompositions(gates, circuit, 200_000)}
    assert all(row["low"] <= 1 for row in rows.values())
    assert rows["correlated", "predict"]["high"] < 1


def test_correlated_matching_corrects_every_single_error_of_a_cz_code(monkeypatch):
    monkeypatch.setattr("driftdem.structure.decompose._QUIET", 0)  # rejoin every edge
    s = find_structure(with_cz(3, 6, 0.001))
    model = Snapshot.constant(s, s.prior)
    theirs = pymatching.Matching(DemWriter(s).dem(model), enable_correlations=True)
    undamped = misread(
        s, lambda x: theirs.decode_batch(x, bit_packed_shots=True, enable_correlations=True)
    )
    assert undamped > 0 == misread(s, compiler(s, "correlated")(model))


def test_correlated_matching_gains_where_partners_are_as_likely_as_not():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, before_round_data_depolarization=0.03
    )
    only_y = stim.Circuit(str(circuit).replace("DEPOLARIZE1", "Y_ERROR"))
    model, events, flips = sampled(only_y, 20_000)
    plain, correlated = (
        (compiler(model.structure, name)(model)(events) != flips).sum()
        for name in ("matching", "correlated")
    )
    assert correlated < plain


def test_an_export_keeps_a_split_only_at_low_noise():
    assert is_split(find_structure(with_cz(3, 6, 0.001)))
    assert not is_split(find_structure(with_cz(3, 6, 0.01)))
