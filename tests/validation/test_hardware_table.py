import numpy as np
import pandas as pd
import pytest

from driftdem.validation import hardware


def test_the_table_counts_failures_and_detections(memory, tmp_path):
    """The circuit states half of the true noise, and the published decoder always says 0."""
    folder = tmp_path / "chip"
    folder.mkdir()
    memory(rounds=3, p=0.005).to_file(folder / "circuit_noisy.stim")
    sampler = memory(rounds=3, p=0.01).compile_detector_sampler(seed=0)
    events, flips = sampler.sample(4000, separate_observables=True, bit_packed=True)
    events.tofile(folder / "detection_events.b8")
    flips.tofile(folder / "obs_flips_actual.b8")
    (folder / "obs_flips_predicted_by_nothing.01").write_text("0\n" * 4000)
    hardware.run(tmp_path, tmp_path)
    table = pd.read_csv(tmp_path / "hardware.csv").set_index(["model", "decoder"])
    assert table.failures["published", "nothing"] == np.count_nonzero(flips)
    assert table.high["auto", "matching"] < table.low["published", "nothing"]
    assert table.fired["auto", "matching"] == pytest.approx(1, abs=0.03)
    assert table.fired["circuit", "matching"] == pytest.approx(0.53, abs=0.03)
