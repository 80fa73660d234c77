"""Every study runs in its quick mode, and the rows that they share say what they claim."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from driftdem.pipeline.config.model import Validation
from driftdem.simulate.library import memory, record
from driftdem.validation import hardware
from driftdem.validation.results import COLUMNS, paired, proportion


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Data whose circuit states half of the true noise. The published decoder always says 0."""
    data = tmp_path_factory.mktemp("data")
    for name in "chip", "circuits":
        (data / name).mkdir()
        memory(3, 3, 0.005).to_file(data / name / "circuit_noisy.stim")
    events, flips = record([(memory(3, 3, 0.01), 4000)])
    for name, bits in ("detection_events", events), ("obs_flips_actual", flips):
        np.packbits(bits, axis=1, bitorder="little").tofile(data / "chip" / f"{name}.b8")
    (data / "chip/obs_flips_predicted_by_nothing.01").write_text("0\n" * 4000)
    return data


@pytest.mark.parametrize("study", [x for x in Validation.known() if x != "hardware"])
def test_a_study_writes_its_table(study, folder, tmp_path):
    data = folder if study == "circuits" else None
    import_module(f"driftdem.validation.{study}").run(data, tmp_path, quick=True)
    table = pd.read_csv(tmp_path / f"{study}.csv")
    assert tuple(table.columns[: len(COLUMNS)]) == COLUMNS
    assert table.value.notna().any()
    assert not (table.low > table.high).any()


def test_the_hardware_table_counts_failures_and_detections(folder, tmp_path):
    hardware.run(folder, tmp_path)
    table = pd.read_csv(tmp_path / "hardware.csv")
    nothing = table.set_index("decoder").loc["nothing"]
    assert nothing["count"] == np.fromfile(folder / "chip/obs_flips_actual.b8", np.uint8).sum()
    assert nothing.low > 1
    fired = table[table.quantity == "detections over those recorded"].set_index("model").value
    assert fired[["auto", "circuit"]].tolist() == pytest.approx([1, 0.53], abs=0.03)


def test_intervals_cover_in_95_percent():
    """One decoder fails in 10% of shots. The other keeps 80% of those failures and adds 4%."""
    rng, ratios, fractions = np.random.default_rng(0), [], []
    for draws in rng.random((150, 3000)):
        reference, failed = draws < 0.1, (draws > 0.02) & (draws < 0.14)
        found = paired("", "", failed, reference), proportion("", "", failed)
        ratios.append(found[0]["low"] < 1.2 < found[0]["high"])
        fractions.append(found[1]["low"] < 0.12 < found[1]["high"])
    assert 0.9 < np.mean(ratios) < 0.99 and 0.9 < np.mean(fractions) < 0.99
