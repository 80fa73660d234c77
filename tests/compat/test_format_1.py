from pathlib import Path

import numpy as np
import pytest
import stim

import driftdem
from driftdem.compat.format1 import load_counts
from driftdem.windows.static import static

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"


def assert_as_kept(dem, name, atol):
    """The same lines as release 1 wrote, in any order."""
    kept = stim.DetectorErrorModel.from_file(FORMAT_1 / f"{name}.dem")
    ours, theirs = (
        sorted((str(e.targets_copy()), e.type, e.args_copy()) for e in model.flattened())
        for model in (dem, kept)
    )
    assert ours == [(*line[:2], pytest.approx(line[2], abs=atol)) for line in theirs]


@pytest.mark.parametrize("axis", ["rounds", "shots"])
def test_rates_of_format_1_open_whole(axis):
    rates = driftdem.load_rates(FORMAT_1 / f"rates_{axis}.parquet")
    assert_as_kept(driftdem.to_dem(rates, 0), f"rates_{axis}", 1e-9)
    assert (rates.axis, rates.info["method"], rates.info["window"]) == (axis, "sliding", 100)
    assert rates.stderr.shape == rates.p.shape
    assert driftdem.findings(rates)["drift"]


def test_a_tracker_of_format_1_goes_on_as_it_would_have():
    tracker = driftdem.Tracker.load(FORMAT_1 / "tracker.parquet")
    tracker.update(np.arange(300 * 8).reshape(300, 8) % 23 == 0)
    assert tracker.time == 2400
    assert_as_kept(tracker.dem(), "tracker", 1e-4)


def test_counts_of_format_1_give_the_same_rates():
    dem = driftdem.to_dem(static(load_counts(FORMAT_1 / "counts.parquet")))
    assert_as_kept(dem, "counts", 1e-6)
