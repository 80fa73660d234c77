from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stim

import driftdem

FOLDER = Path(__file__).parents[1] / "fixtures" / "format2"


def assert_as_kept(dem, name, within):
    ours, kept = (
        sorted((str(e.targets_copy()), e.type, e.args_copy()) for e in model.flattened())
        for model in (dem, stim.DetectorErrorModel.from_file(FOLDER / f"{name}.dem"))
    )
    assert ours == [(*line[:2], pytest.approx(line[2], rel=within)) for line in kept]


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")  # a circuit cannot hold these rates
@pytest.mark.parametrize("name", ["auto_shots", "auto_rounds", "sliding_two_loops"])
def test_rates_open_whole(name):
    rates = driftdem.load_rates(FOLDER / f"{name}.parquet")
    assert_as_kept(driftdem.to_dem(rates, -1), name, 1e-6)
    table = pd.read_parquet(FOLDER / f"{name}.parquet")
    for column in ("p", "stderr"):
        assert getattr(rates, column).ravel() == pytest.approx(table[column].to_numpy(), rel=1e-6)
    assert driftdem.findings(rates)["drift"]
    assert driftdem.to_circuit(rates).num_detectors == rates.structure.num_detectors


def test_a_tracker_goes_on_as_it_would_have():
    tracker = driftdem.Tracker.load(FOLDER / "tracker.parquet")
    tracker.update(np.arange(300 * 16).reshape(300, 16) % 23 == 0)
    assert tracker.time == 2400
    assert_as_kept(tracker.dem(), "tracker", 1e-3)
