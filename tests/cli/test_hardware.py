"""The hardware records, from the files as published to a decoded result."""

import re
from pathlib import Path

import numpy as np
import pytest
import stim

from driftdem import load_rates

# Failures of plain matching with pairwise estimates of the whole run (for Sycamore, Google's own).
RECORDS = {
    "sycamore/surface_code_bZ_d5_r05_center_5_5": 7_079,
    "sycamore/surface_code_bZ_d3_r09_center_3_5": 12_608,
    "sycamore/surface_code_bX_d3_r25_center_5_3": 22_052,
    "ibm_repetition_d3_r5": 203_924,
}


@pytest.mark.parametrize("circuit", ["noisy", "ideal"])
@pytest.mark.parametrize("record", RECORDS)
def test_estimate_dem_and_predict(driftdem, data, record, circuit):
    Path("run").symlink_to(data / record)
    named = "--circuit run/circuit_ideal.stim" if circuit == "ideal" else ""
    said = driftdem(f"estimate {named} --in run --method static --out r.parquet")
    assert ("noiseless" in said.err) == (circuit == "ideal")
    driftdem("dem --rates r.parquet --out m.dem")
    dem, source = stim.DetectorErrorModel.from_file("m.dem"), Path("run/circuit_ideal.stim")
    assert (
        dem.get_detector_coordinates() == stim.Circuit.from_file(source).get_detector_coordinates()
    )
    said = driftdem("predict --rates r.parquet --in run --out p.01")
    assert int(re.search(r"failures: (\d+)", said.out)[1]) < 1.04 * RECORDS[record]


def test_measurements_with_sweep_bits_equal_detection_events(driftdem, data):
    Path("run").symlink_to(data / "sycamore/surface_code_bZ_d3_r09_center_3_5")
    raw = "--in run/measurements.b8 --measurements --sweep run/sweep.b8"
    circuit = "--circuit run/circuit_noisy.stim"
    driftdem(f"estimate {circuit} {raw} --method static --out raw.parquet")
    driftdem("estimate --in run --method static --out r.parquet")
    assert np.array_equal(load_rates("raw.parquet").p, load_rates("r.parquet").p)
    assert driftdem(f"predict --rates raw.parquet {circuit} {raw}") == driftdem(
        "predict --rates r.parquet --in run"
    )
