"""Whole campaigns of small repetition codes, whose true failure rates have a closed form."""

import csv
import json
import shutil

import numpy as np
import pytest
import stim
from scipy.stats import binom

from driftdem import load_rates, run_campaign
from driftdem.cli.main import run
from driftdem.pipeline import job

P, SHOTS = 0.06, 10_000


def write_run(folder, distance, rounds):
    """Readout is as good as perfect, so each round is a majority vote of its own."""
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=distance,
        rounds=rounds,
        before_round_data_depolarization=1.5 * P,
        before_measure_flip_probability=1e-5,
    )
    folder.mkdir(parents=True)
    circuit.to_file(folder / "circuit.stim")
    circuit.compile_detector_sampler(seed=100 * distance + rounds).sample_write(
        SHOTS,
        filepath=str(folder / "events.b8"),
        format="b8",
        obs_out_filepath=str(folder / "flips.b8"),
        obs_out_format="b8",
    )


def vote(distance):
    return binom.sf(distance // 2, distance, P)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("campaign")
    for distance, rounds in (3, 3), (3, 10), (5, 3), (5, 10):
        write_run(root / "runs" / f"d{distance}r{rounds}", distance, rounds)
    run_campaign(root / "runs", out=root / "out")
    return root


@pytest.fixture
def computed(monkeypatch):
    """The stages that run, all in this process."""
    stages, original = [], job.run
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(
        job, "run", lambda task, *x: (stages.append(task.stage), original(task, *x))
    )
    return stages


def test_error_per_round_and_lambda_are_those_of_a_majority_vote(root):
    summary = json.loads((root / "out" / "summary.json").read_text())
    (ratio,) = summary["lambda"]
    assert ratio["distances"] == [row["distance"] for row in summary["per_cycle"]] == [3, 5]
    truths = [vote(3), vote(5), vote(3) / vote(5)]
    for entry, truth in zip([*summary["per_cycle"], ratio], truths, strict=True):
        for way in "counted", "predicted":
            value, low, high = entry[way].values()
            assert abs(np.log(value / truth)) < np.log(high / low) < 0.8
    assert any("shot noise only" in note for note in summary["notes"])
    assert load_rates(root / "out" / "rates" / "d5r10.parquet").structure.num_detectors == 44


def test_a_bad_run_is_named_and_the_others_are_not_computed_again(root, tmp_path, computed, capsys):
    shutil.copytree(root / "out", tmp_path / "out")
    shutil.copytree(root / "runs" / "d3r10", tmp_path / "cut")
    (tmp_path / "cut" / "events.b8").write_bytes(bytes(1001))
    arguments = ["--in", root / "runs", tmp_path / "cut", tmp_path / "absent"]
    assert run(["campaign", *map(str, arguments), "--out", str(tmp_path / "out")]) == 1
    assert computed == ["record", "campaign"]
    warned = capsys.readouterr().err
    assert "run cut is left out" in warned and "run absent is left out" in warned
    rows = list(csv.DictReader((tmp_path / "out" / "runs.csv").open()))
    assert [bool(row["problem"]) for row in rows] == [False] * 4 + [True] * 2


def test_a_sheet_relabels_runs_and_says_what_it_cannot_give(root, tmp_path, computed):
    shutil.copytree(root / "out", tmp_path / "out")
    # As after a kill: the run's last entry was not finished.
    for manifest in (tmp_path / "out").glob(".store/campaign_run/*/manifest.parquet"):
        manifest.unlink()
    name, folder = "=<script>1</script>", root / "runs" / "d3r10"
    (sheet := tmp_path / "sheet.csv").write_text(
        f"name;folder;patch;time\n{name};{folder};left;2024-05-01 12:00\ntwice;{folder};;\n"
    )
    summary = run_campaign(samples=sheet, out=tmp_path / "out")
    assert computed == ["campaign_run", "campaign"]
    (row,) = summary["per_cycle"]
    assert (row["patch"], row["counted"], row["predicted"]) == ("left", None, None)
    assert summary["lambda"] == [] and "same as those of" in summary["left_out"][0]["problem"]
    notes = " ".join(summary["notes"])
    assert "two round counts" in notes and "two distances" in notes
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text()
    assert f"'{name}," in (tmp_path / "out" / "runs.csv").read_text()
