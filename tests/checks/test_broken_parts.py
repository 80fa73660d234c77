"""A broken readout is never refused, and no warning gives it another cause."""

import numpy as np
import pytest

from driftdem import estimate

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
SHOTS, ROUNDS = 4000, 4


def broken(memory, state, start):
    """A distance-3 repetition code, whose ancilla 3 is misread from shot `start` on."""
    circuit = memory("repetition_code:memory", 3, ROUNDS, 0.01)
    measurements = circuit.compile_sampler(seed=1).sample(SHOTS)
    read = measurements[start:, 1 : 2 * ROUNDS : 2]
    chance = np.random.default_rng(0).random(read.shape)
    read[:] = {"stuck": True, "dead": chance < 0.5, "inverted": read ^ (chance < 0.95)}[state]
    converter = circuit.compile_m2d_converter()
    return circuit, converter.convert(measurements=measurements, append_observables=False)


@pytest.mark.parametrize("start", [0, SHOTS // 2])
@pytest.mark.parametrize("state", ["stuck", "dead", "inverted"])
def test_the_default_method_states_the_fault_and_nothing_else(memory, state, start):
    (warning,) = estimate(*broken(memory, state, start)).info["warnings"]
    part = "the readout of qubit 3" if state == "stuck" else "a part at (3)"
    assert warning.startswith(f"{part} is {state} {'from shot' if start else 'throughout'}")
    if start:
        shot = warning.split("from shot ")[1].split()[0]
        assert int(shot.replace(",", "")) == pytest.approx(start, abs=50)


@pytest.mark.parametrize(
    ("state", "start", "words"),
    [
        ("stuck", 0, "stuck or not read at (3)"),
        ("dead", 0, "dead, leaked or badly read at (3)"),
        ("inverted", 0, "reference inverted at (3)"),
        ("inverted", SHOTS // 2, "inverted or stuck at (3) for a time"),
    ],
)
def test_the_other_methods_blame_the_detectors(memory, state, start, words):
    info = estimate(*broken(memory, state, start), method="static").info
    text = "\n".join(info["warnings"])
    assert words in text
    assert set(info["warning_kinds"]) <= {"detector", "other"}
    assert "leakage" not in text and "raw syndromes" not in text
