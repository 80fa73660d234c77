import hashlib
import json
import os
import re
import resource
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim

import driftdem as library

ESTIMATE = "estimate --circuit circuit.stim --in events.b8 --method static"


@pytest.fixture
def estimated(driftdem, experiment, memory):
    events, flips = experiment(memory(rounds=3, p=0.01), 4096)
    driftdem(f"{ESTIMATE} --out r.parquet")
    return events, flips


def process(line, **settings):
    command = [sys.executable, "-m", "driftdem", *shlex.split(line)]
    return subprocess.run(command, capture_output=True, check=False, **settings)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("static --pairs_only", {"pairs_only": True}),
        ("sliding --window 1e3 --correct 3e3", {"window": 1000, "correct": 3000.0}),
        ("sliding --window 512 --subtract 1024", {"window": 512, "subtract": 1024}),
        ("iterative --steps 3 --mu 0.4", {"steps": 3, "mu": 0.4}),
        ("relative --smooth 900 --order 0", {"smooth": 900, "order": 0}),
        ("auto --causal", {"causal": True}),
    ],
)
def test_commands_give_what_the_functions_give(driftdem, estimated, flags, options):
    events, flips = estimated
    circuit = stim.Circuit.from_file("circuit.stim")
    rates = library.estimate(circuit, events, method=flags.split()[0], **options)
    driftdem(f"{ESTIMATE} --out r.parquet --method {flags}")
    assert np.array_equal(library.load_rates("r.parquet").p, rates.p)
    driftdem("dem --rates r.parquet --shot 7 --out m.dem")
    assert stim.DetectorErrorModel.from_file("m.dem").approx_equals(
        library.to_dem(rates, 7), atol=1e-9
    )
    said = driftdem("predict --rates r.parquet --in events.b8 --obs_in flips.01 --out p.npy").out
    predicted = library.predict(rates, events)
    assert np.array_equal(np.load("p.npy"), predicted)
    score = library.failures(predicted, flips)
    assert said.startswith(f"failures: {score.errors} / 4096")
    assert f"{score.low:.4g} to {score.high:.4g}" in said


@pytest.mark.parametrize(("rounds", "shots", "axis"), [(3, 500, "shots"), (3000, 1, "rounds")])
def test_estimate_names_its_axis_and_its_inputs(driftdem, experiment, memory, rounds, shots, axis):
    experiment(memory(rounds=rounds), shots)
    assert f"axis: {axis} (chosen" in driftdem(f"{ESTIMATE} --out r.parquet").out
    data = Path("events.b8").read_bytes()
    facts = {"name": "events.b8", "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    assert facts in library.load_rates("r.parquet").info["inputs"]


def test_findings_as_json_and_in_words(driftdem, experiment, memory):
    for name, p in ("before.b8", 0.003), ("after.b8", 0.008):
        experiment(memory(rounds=3, p=p), 5000)
        os.rename("events.b8", name)
    driftdem("estimate --circuit circuit.stim --in before.b8 after.b8 --method static --out r")
    found = json.loads(driftdem("findings --rates r --json").out)
    assert found["drift"] is True
    (step,) = found["events"]
    assert (step["kind"], step["start"]) == ("step", pytest.approx(5000, abs=200))
    words = driftdem("findings --rates r").out
    assert words.startswith("The noise drifts")
    assert f"Step at shot {step['start']:,}: the whole chip got" in words


@pytest.mark.usefixtures("estimated")
def test_budget_and_circuit_give_what_the_functions_give(driftdem):
    rates = library.load_rates("r.parquet")
    result = json.loads(driftdem("budget --rates r.parquet --json --effort 0.05").out)
    assert result == library.budget(rates, effort=0.05)
    assert (
        result["sources"][0]["operation"] in driftdem("budget --rates r.parquet --effort .05").out
    )
    driftdem("circuit --rates r.parquet --out fitted.stim")
    written = stim.Circuit.from_file("fitted.stim")
    assert written == library.to_circuit(rates)
    assert written.without_noise() == stim.Circuit.from_file("circuit.stim").without_noise()
    driftdem("dem --rates r.parquet --out m.dem")
    driftdem("estimate --dem m.dem --in events.b8 --method static --out r.parquet")
    assert re.search("r.parquet: .*circuit", driftdem.refused("circuit --rates r.parquet"))


def test_the_last_shots_model_serves_new_shots(driftdem, estimated):
    driftdem(f"{ESTIMATE} --out r.parquet --method sliding --window 1024")
    for command in "dem", "circuit":
        last, same, first = (
            driftdem(f"{command} --rates r.parquet --shot {k}") for k in (-1, 4095, 0)
        )
        assert last == same != first
        assert "no shot 4096" in driftdem.refused(f"{command} --rates r.parquet --shot 4096")
    assert "-1 or more" in driftdem.refused("dem --rates r.parquet --shot -2")
    np.save("new.npy", estimated[0][:500])
    assert "--shot" in driftdem.refused("predict --rates r.parquet --in new.npy")
    driftdem("predict --rates r.parquet --in new.npy --shot -1 --decoder belief --out p.npy")
    rates = library.load_rates("r.parquet")
    expected = library.predict(rates, estimated[0][:500], decoder="belief", shot=4095)
    assert np.array_equal(np.load("p.npy"), expected)


def test_a_pipeline_carries_only_data_on_standard_output(driftdem, estimated):
    expected = driftdem("predict --rates r.parquet --in events.b8").out
    text = "".join("".join(map(str, row)) + "\r\n" for row in np.hstack(estimated).astype(int))
    line = "predict --rates r.parquet --in_format 01 --in_includes_appended_observables"
    done = process(line, input=text.encode("utf-16"))
    assert (done.returncode, done.stdout.decode()) == (0, expected)
    assert done.stderr.startswith(b"failures: ")


def test_help_imports_nothing_heavy():
    script = "from driftdem.cli.main import *\ntry: run(['--help'])\nfinally: print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    modules = set(done.stdout.splitlines()[-1].split())
    assert "driftdem.cli.parser" in modules
    assert not {"numpy", "stim", "pyarrow", "pydantic"} & modules


@pytest.mark.usefixtures("estimated")
def test_no_command_overwrites_its_input_under_any_name(driftdem):
    os.symlink("events.b8", "soft")
    os.link("circuit.stim", "hard")
    os.mkdir("run")
    os.link("events.b8", "run/detection_events.b8")
    os.symlink("../circuit.stim", "run/circuit_ideal.stim")
    for line in (
        f"{ESTIMATE} --out run/../events.b8",
        f"{ESTIMATE} --out soft",
        f"{ESTIMATE} --out hard",
        "estimate --in run --out run/detection_events.b8",
        "dem --rates r.parquet --out r.parquet",
        "report --rates r.parquet --out ./r.parquet",
        "predict --rates r.parquet --in events.b8 --obs_in flips.01 --out flips.01",
    ):
        assert "is also an input" in driftdem.refused(line)
    with open("events.b8", "rb") as redirected:
        done = process("predict --rates r.parquet --out events.b8", stdin=redirected)
    assert b"is also an input" in done.stderr


@pytest.mark.usefixtures("estimated")
def test_refusals_are_one_line_that_names_the_cause(driftdem):
    Path("cut.parquet").write_bytes(Path("r.parquet").read_bytes()[:-9])
    Path("few.01").write_text("0\n1\n")
    os.mkdir("empty")
    Path("bare.stim").write_text("M 0\n")
    for line, cause in {
        "": "required: COMMAND",
        f"{ESTIMATE} --out nowhere/r": "nowhere/r: .*no folder",
        f"{ESTIMATE} --out .": "is a folder",
        f"{ESTIMATE} --out x --window 100": "--window goes with --method sliding",
        f"{ESTIMATE} --out x --causal": "--causal goes with --method auto",
        f"{ESTIMATE} --out x --method sliding --window 0.5": "'0.5' is not a whole number",
        f"{ESTIMATE} --out x --in 'lost\n$(id).b8'": r"lost\\n\$\(id\).b8: No such file",
        f"{ESTIMATE} --out x --circuit bare.stim": "bare.stim: .*no detectors",
        f"{ESTIMATE} --out x --circuit r.parquet": "r.parquet: holds binary",
        f"{ESTIMATE} --out x --sweep flips.01": "flips.01: sweep bits go with raw measurements",
        "estimate --in events.b8 --out x": "name a --circuit",
        "estimate --in empty --out x": "the folder has no circuit_noisy.stim",
        "dem --rates cut.parquet --out x": "cut.parquet: truncated",
        "findings --rates gone": "gone: No such file",
        "predict --rates r.parquet --in events.b8 --out x --decoder guess": "unknown decoder",
        "predict --rates r.parquet --in events.b8 --out x --obs_in few.01": "few.01: 2 shots",
        "predict --rates r.parquet --in events.b8 --out x --measurements": "need the circuit",
    }.items():
        assert re.search(cause, driftdem.refused(line)), line


@pytest.mark.usefixtures("estimated")
@pytest.mark.parametrize(
    "line",
    [
        ESTIMATE,
        "dem --rates r.parquet",
        "predict --rates r.parquet --in events.b8",
        "predict --rates r.parquet --in events.b8 --out_format dets",
    ],
)
def test_a_full_disk_keeps_the_earlier_result(driftdem, line):
    Path("result").write_text("earlier")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2048, hard))
    try:
        message = driftdem.refused(f"{line} --out result")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert "result: cannot be written" in message


def test_init_makes_a_folder_whose_store_can_be_listed_and_pruned(driftdem, monkeypatch):
    assert "cd 'my study' && snakemake" in driftdem("init 'my study'").out
    assert "never overwrites" in driftdem.refused("init 'my study'")
    monkeypatch.chdir("my study")
    stale = Path("results/store/sample", "0" * 64)
    stale.mkdir(parents=True)
    listing = "store --configfile config/examples/minimal.yaml"
    assert str(stale) in driftdem(listing).out
    assert stale.exists()
    assert str(stale) in driftdem(f"{listing} --prune").out
    assert not stale.exists()
