"""Sampled events against stim on the whole circuit, and against closed forms."""

import numpy as np
import pytest

from driftdem.events.record import Events
from driftdem.simulate import sampling
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample

WAVE = [0.1, {"kind": "sine", "amplitude": 0.08, "period": 500}]


def bits(events):
    rows = events.block(0, events.shots)
    return np.unpackbits(rows, axis=1, count=events.num_detectors, bitorder="little")


def test_a_history_in_pieces_is_the_whole_circuits(tmp_path, monkeypatch):
    """Certain errors make the record deterministic, so it must match bit for bit."""
    cycle = "X_ERROR(1) 0 2\nZ_ERROR(1) 1\nCX 0 3\nMX 1\nM 2 3\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
    (tmp_path / "c.stim").write_text(
        f"RX 1\n{cycle}REPEAT 5 {{\n{cycle}"
        "DETECTOR rec[-1] rec[-5]\nDETECTOR rec[-2] rec[-4]\nDETECTOR rec[-3]\n}"
    )
    blink = [{"kind": "step", "amplitude": (-1) ** i, "start": t} for i, t in enumerate((0, 8, 19))]
    monkeypatch.setattr(sampling, "_CHUNK", 6)
    for cycles in range(38, 42):
        experiment = Experiment(circuit=tmp_path / "c.stim", cycles=cycles, noise={"q2": blink})
        events, flips = sample(experiment, 0)
        sampler = Drifting(experiment).circuit().compile_detector_sampler()
        expected = sampler.sample(1, separate_observables=True)
        assert np.array_equal(bits(events), expected[0]) and np.array_equal(flips, expected[1])


@pytest.mark.parametrize("axis", ["rounds", "shots"])
def test_detectors_fire_as_the_signal_says(axis):
    size = {"cycles": 6000, "shots": 40} if axis == "rounds" else {"cycles": 41, "shots": 6000}
    experiment = Experiment(code="repetition", axis=axis, noise={"d1": WAVE}, **size)
    fired = bits(sample(experiment, 1)[0])[:, :-2].reshape(size["shots"], -1, 2)
    assert not fired[..., 1].any()
    found = fired[..., 0].mean(axis=int(axis == "shots")).reshape(-1, 10, 50).mean(axis=(0, 2))
    g = 0.1 + 0.08 * np.sin(2 * np.pi * np.arange(500) / 500)
    assert found == pytest.approx(2 / 3 * g.reshape(10, 50).mean(axis=1), abs=0.007)


@pytest.mark.parametrize(("axis", "shots"), [("rounds", 20_000), ("shots", 50)])
def test_the_seed_fixes_the_record_and_shards_do_not_change_it(axis, shots):
    experiment = Experiment(code="surface", cycles=5, shots=shots, axis=axis, noise={"all": WAVE})
    events, flips = sample(experiment, 7)
    parts = [sample(experiment, 7, shard=shard, shards=4) for shard in range(4)]
    assert np.array_equal(bits(events), bits(Events.concatenate(part for part, _ in parts)))
    assert np.array_equal(flips, np.concatenate([part for _, part in parts]))
    assert not np.array_equal(bits(events), bits(sample(experiment, 8)[0]))
    assert len(np.unique(bits(events), axis=0)) > shots / 2
