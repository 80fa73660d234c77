"""`predict --confidence_out` and `--confidence_plot`."""

import numpy as np
import pytest

from driftdem import estimate, predict, save_rates
from driftdem.simulate.library import memory, record

PREDICT = "predict --rates r.parquet --in e.npy"


@pytest.fixture
def expected(tmp_path):
    circuit = memory(3, 3, 0.01)
    events, flips = record([(circuit, 2000)])
    rates = estimate(circuit, events, method="static")
    save_rates(rates, tmp_path / "r.parquet")
    np.save(tmp_path / "e.npy", events)
    np.savetxt(tmp_path / "f.01", flips, "%d")
    predicted, p_wrong = predict(rates, events, return_confidence=True)
    return p_wrong, (predicted != flips).sum()


def test_the_file_the_table_and_the_plot(driftdem, expected, tmp_path):
    p_wrong, errors = expected
    flags = "--obs_in f.01 --out p.01 --confidence_out c.txt --confidence_plot c.SVG"
    table = [line.split() for line in driftdem(f"{PREDICT} {flags}").out.splitlines()[3:]]
    assert np.loadtxt(tmp_path / "c.txt") == pytest.approx(p_wrong, rel=1e-5)
    assert [table[0][k] for k in (0, 1, 4)] == ["100%", "2000", str(errors)]
    assert table[7][:2] == ["50%", "1000"] and int(table[7][4]) < errors / 5
    assert "<svg" in (tmp_path / "c.SVG").read_text()
    streamed = driftdem(f"{PREDICT} --out p.01 --confidence_out -")
    assert streamed.out == (tmp_path / "c.txt").read_text() and "mean probability" in streamed.err


def test_outputs_that_cannot_be_made_are_refused(driftdem, expected):
    for flags, cause in {
        "--confidence_out -": "both write",
        "--out p.01 --confidence_out ./p.01": "both write",
        "--confidence_out e.npy": "also an input",
        "--confidence_out .": "--confidence_out '.' is a folder",
        "--confidence_plot c.png": "true flips",
        "--obs_in f.01 --confidence_plot c.txt": ".png",
    }.items():
        assert cause in driftdem.refused(f"{PREDICT} {flags}")
