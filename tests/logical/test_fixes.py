import numpy as np
import pymatching
import pytest

from driftdem import budget, estimate, findings
from driftdem.logical.fixes import fixes
from driftdem.simulate.library import memory, record

GATE, READOUT, BURST = {("CX", (10, 9)): 0.03}, {("MR", (18,)): 0.03}, {("idle", (12,)): 0.15}


def chip(faults):
    return memory(3, 5, 0.004, faults)


def listed(*parts):
    rates = estimate(chip({}), record([(chip(faults), shots) for faults, shots in parts])[0])
    return fixes(rates, findings(rates), budget(rates, effort=0.1), effort=0.2)


def failure_rate(faults):
    circuit = chip(faults)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        200_000, separate_observables=True
    )
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    return np.mean(matching.decode_batch(events) != flips)


def test_gains_are_those_of_repairing_each_part_and_bursts_are_one_line():
    both = READOUT | GATE
    parts = [(READOUT, 6000), (READOUT | BURST, 300), (READOUT, 9000)]
    found = listed(*parts, (both, 6000), (both | BURST, 300), (both, 9000))
    by_part = {(fix["operation"], *fix["qubits"]): fix for fix in found}
    assert len(found) == 3 and found[0] is by_part["CX", 10, 9]
    for part, left, goal in (("CX", 10, 9), READOUT, "own"), (("MR", 18), GATE, "peers"):
        fix, counted = by_part[part], 1 - failure_rate(left) / failure_rate(both)
        assert (fix["present"], fix["goal"]) == (True, goal)
        assert fix["low"] - 0.03 < counted < fix["high"] + 0.03 < fix["low"] + 0.2
    bursts = by_part["idle", 12]
    assert not bursts["present"]
    assert [start for start, _ in bursts["times"]] == pytest.approx([6000, 21_300], abs=100)


def test_an_even_chip_and_one_that_got_better_have_nothing_to_fix():
    assert listed(({}, 20_000)) == []
    assert not any(fix["present"] for fix in listed((GATE, 10_000), ({}, 10_000)))
