"""`auto` on what real chips bring: size, short bursts and errors outside the model."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import stim

from driftdem import DataWarning, estimate, load_rates, save_rates, to_dem
from driftdem.fit import fit
from driftdem.fit.bootstrap import draw
from driftdem.rates import file


def total(dem):
    return sum(e.args_copy()[0] for e in dem.flattened() if e.type == "error")


@pytest.fixture
def burst(memory, monkeypatch):
    """A step and a burst of 30 shots, of which the likelihood sees one shot in ten."""
    monkeypatch.setattr(fit, "_USUAL_WORK", 1 << 23)
    monkeypatch.setattr(fit, "_MOST_WORK", 1 << 23)
    parts = [(8000, 0.004), (30, 0.012), (4000, 0.004), (8000, 0.005)]
    events = [
        memory(rounds=20, p=p).compile_detector_sampler(seed=k).sample(shots)
        for k, (shots, p) in enumerate(parts)
    ]
    return estimate(memory(rounds=20, p=0.002), np.vstack(events))


def test_a_sampled_record_keeps_its_short_burst_and_its_file_every_bin(
    burst, memory, monkeypatch, tmp_path
):
    monkeypatch.setattr(file, "_VIEW_ROWS", 2 * len(burst.owner))
    save_rates(burst, tmp_path / "rates.parquet")
    rates = load_rates(tmp_path / "rates.parquet")
    assert rates.info["sampled"] < 0.15
    for shot, p, within in [(100, 0.004, 0.03), (8015, 0.012, 0.15), (-1, 0.005, 0.03)]:
        true = memory(rounds=20, p=p).detector_error_model()
        assert total(to_dem(rates, shot)) == pytest.approx(total(true), rel=within)
    assert not {"p", "stderr"} & {*vars(rates), *vars(burst)}
    assert np.array_equal(rates.p, burst.p)
    view = pd.read_parquet(tmp_path / "rates.parquet")
    assert (list(view), view.time.nunique()) == (["time", "class", "p", "stderr"], 2)
    first = view.time.unique()[1]
    mean = rates.p[rates.row(np.arange(first)), 0].mean(dtype=float)
    assert view.p[0] == pytest.approx(mean, rel=1e-4)


@pytest.fixture
def clustered(memory):
    circuit = memory(rounds=8, p=0.003)
    rng = np.random.default_rng(0)
    events = circuit.compile_detector_sampler(seed=0).sample(20_000)
    for shot in rng.choice(len(events), 8000):  # three neighbours are random for three cycles
        cluster = rng.integers(4, 40) + (8 * np.arange(3)[:, None] + [0, 1, 3]).ravel()
        events[shot, cluster] ^= rng.random(9) < 0.5
    return circuit, events


def test_clusters_outside_the_model_do_not_inflate_it(clustered):
    circuit, events = clustered
    fired = {}
    for method in ("auto", "static"):
        with pytest.warns(DataWarning):
            dem = to_dem(estimate(circuit, events, method=method))
        fired[method] = dem.compile_sampler(seed=0).sample(20_000)[0].mean() / events.mean()
    assert abs(fired["auto"] - 1) < 0.02 < 0.05 < fired["static"] - 1


def test_a_deep_common_drift_is_followed_from_a_prior_far_off(memory):
    chain = partial(memory, "repetition_code:memory", distance=5, rounds=8)
    scale = 1 + 0.8 * np.sin(np.arange(40) / 2.4)
    circuits = [chain(p=0.02 * x) for x in scale]
    events = [c.compile_detector_sampler(seed=k).sample(400) for k, c in enumerate(circuits)]
    rates = estimate(chain(p=0.004), np.vstack(events))
    for k in (4, 11, 19):
        true = total(circuits[k].detector_error_model())
        assert total(to_dem(rates, 400 * k + 200)) == pytest.approx(true, rel=0.15)


def test_bootstrap_samples_are_drawn_as_stim_draws_them():
    level, drift = np.float32([0.001, 0.1, 0.3]), np.float32([[1, 1, 0.2], [3, 0.5, 3]])
    flips = np.int32([[0, 1], [1, 2], [2, -1]])
    bins = np.tile(np.repeat(np.int32([0, 1, -1]), [15, 15, 2]), (8000, 1))
    words, _ = draw(flips, 3, bins, level, np.arange(3, dtype=np.int32), drift, 0)
    bits = words[:, None] >> np.arange(32, dtype=np.uint32)[:, None] & 1
    assert not bits[bins < 0].any()
    for k, p in enumerate(level * drift):
        dem = stim.DetectorErrorModel("error({}) D0 D1\nerror({}) D1 D2\nerror({}) D2".format(*p))
        both = bits[bins == k], dem.compile_sampler(seed=0).sample(120_000)[0]
        ours, theirs = (np.bincount(x @ [1, 2, 4], minlength=8) for x in both)
        assert (abs(ours - theirs) <= 4 * np.sqrt(ours + theirs)).all()
