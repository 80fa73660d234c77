"""Every loop of a circuit is tracked over rounds, by every method."""

import numpy as np
import pytest
import stim

from driftdem import DataWarning, InputError, Tracker, estimate, findings, load_rates, save_rates
from driftdem.structure.find import find_structure

CYCLES = 4000
METHODS = [{"method": m} for m in ("auto", "static", "sliding", "iterative", "relative")]


def blocks(*loops):
    """A repetition code that runs (cycles, p, qubits) in turn, with other errors in between."""
    lines = ["M 0 1 2 3 4"]
    for cycles, p, qubits in loops:
        checks = range(qubits - 1)
        pairs = " ".join(f"{q} {q + 1}" for q in checks)
        lines += [f"MZZ(0.01) {pairs}", f"REPEAT {cycles} {{", "SHIFT_COORDS(0, 1)"]
        lines += [f"X_ERROR({p}) {' '.join(map(str, range(qubits)))}", f"MZZ({p}) {pairs}"]
        for q in checks:
            now = q - len(checks)
            lines.append(f"DETECTOR({q}, 0) rec[{now}] rec[{now - len(checks)}]")
        lines += ["}"]
    return stim.Circuit("\n".join([*lines, "M 0", "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def run(model, truth, shots=1, seed=0, **settings):
    events = truth.compile_detector_sampler(seed=seed).sample(shots)
    return estimate(model, events, axis="rounds", **settings)


@pytest.mark.parametrize("settings", [*METHODS, {"causal": True}], ids=str)
def test_each_block_gets_its_own_rates(settings):
    model = blocks((CYCLES, 0.01, 3), (CYCLES, 0.01, 4))
    rates = run(model, blocks((CYCLES, 0.01, 3), (CYCLES, 0.05, 4)), shots=4, **settings)
    mechanisms = rates.structure.mechanisms
    p, second = rates.snapshot().at(mechanisms), mechanisms.detectors[:, 0] >= 2 * CYCLES
    assert p[~second].mean() == pytest.approx(0.01, rel=0.1)
    assert p[second].mean() == pytest.approx(0.05, rel=0.1)


def test_a_step_between_blocks_is_found_from_the_file(tmp_path):
    model = blocks((CYCLES, 0.01, 3), (CYCLES, 0.01, 3))
    rates = run(model, blocks((CYCLES, 0.01, 3), (CYCLES, 0.05, 3)), method="static")
    save_rates(rates, tmp_path / "rates.parquet")
    step = findings(load_rates(tmp_path / "rates.parquet"))["events"][0]
    assert step["kind"] == "step"
    assert step["start"] == pytest.approx(CYCLES, abs=100)
    assert step["factor"] > 3


def test_blocks_that_differ_by_design_are_not_drift():
    model = blocks((CYCLES, 0.01, 3), (CYCLES, 0.04, 5), (CYCLES, 0.02, 3))
    alarms = [findings(run(model, model, seed=k, method="static"))["drift"] for k in range(10)]
    assert sum(alarms) <= 1


def test_a_block_shorter_than_the_window_is_said_to_be_untracked():
    model = blocks((CYCLES, 0.02, 3), (200, 0.03, 4))
    with pytest.warns(DataWarning, match=r"cycles 40\d\d-4\d+ keep .* not tracked: window"):
        rates = run(model, model, method="sliding", window=1000)
    assert any("not tracked" in doubt for doubt in rates.info["warnings"])


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
@pytest.mark.parametrize("settings", [*METHODS, {"causal": True}], ids=str)
def test_very_short_blocks_give_valid_rates(settings):
    model = blocks((500, 0.02, 3), *((n, 0.02, 4 + k % 2) for k, n in enumerate((5, 7, 9, 20))))
    rates = run(model, model, **settings)
    p = rates.snapshot().at(rates.structure.mechanisms)
    assert len(rates.structure.loops) > 3
    assert ((p > 0) & (p <= 0.5)).all()


def test_the_streaming_tracker_refuses_several_loops():
    with pytest.raises(InputError, match="2 repeating blocks"):
        Tracker(blocks((100, 0.01, 3), (100, 0.01, 4)), axis="rounds")


def test_lattice_surgery_is_tracked_apart_and_merged(surgery):
    rounds = [1500, 1000, 1500]
    truth = surgery(rounds, [0.005, 0.015, 0.005])
    rates = run(surgery(rounds), truth, shots=2)
    s, expected = rates.structure, find_structure(truth)
    found, true = (
        np.bincount(x.loop_of(x.mechanisms.detectors[:, 0]), p)
        for x, p in [
            (s, rates.snapshot().at(s.mechanisms)),
            (expected, expected.prior[expected.mechanisms.owner]),
        ]
    )
    assert found == pytest.approx(true, rel=0.1)
    assert findings(rates)["drift"]
