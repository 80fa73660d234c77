"""The workflow as a user meets it."""

import json
import re
import shutil
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sinter
import stim

import driftdem
from driftdem.pipeline import campaign
from driftdem.pipeline.config.checks import checked
from driftdem.pipeline.config.strict_yaml import read_yaml
from driftdem.pipeline.config.written import from_files
from driftdem.pipeline.planner.targets import make_plan

ROOT = Path(__file__).parents[2]
LAB = ROOT / "config/examples/lab"
PARENT = """
configfile: "config.yaml"

rule all:
    input: "mine.txt", "qec/results/figures/delta.png"

rule mine:
    input: "qec/results/tables/drift_logical.csv"
    output: touch("mine.txt")

module driftdem:
    snakefile: "../Snakefile"
    config: config
    prefix: "qec"

use rule * from driftdem as qec_*
"""
SHOTS = (LAB / "flips.b8").stat().st_size
SHEET = "run,circuit,events,flips\nlab," + ",".join(
    f"config/examples/lab/{name}" for name in ("circuit.stim", "events.b8", "flips.b8")
)
PROBE = """
def run(data, out, *, quick=False):
    (out / "probe.csv").write_text((data / "chip/record").read_text())
    (out / "probe.png").touch()
"""


def test_bad_config_is_refused_before_any_job(fresh):
    (fresh.folder / "twice.yaml").write_text("scenarios:\n  a: {trials: 1, trials: 2}\n")
    output = fresh.snakemake("--configfile", "twice.yaml", code=2)
    assert "twice.yaml: line 2: duplicate key scenarios.a.trials" in output
    assert "Traceback" not in output
    assert [path.name for path in fresh.results.iterdir()] == ["README.md"]


def test_shards_change_no_table(study, clean_run, workflow):
    study.scenario["shards"] = study.scenario["logical"]["resolved"]["shards"] = 2
    jobs = workflow.run({"scenarios": study.config["scenarios"]})
    assert (jobs["sample"], jobs["logical"]) == (2, 6)
    table = workflow["tables/drift_logical.csv"].read_bytes()
    assert table == clean_run.published()["drift_logical.csv"]


def test_sinter_reads_the_logical_results(clean_run):
    stats = sinter.read_stats_from_csv_files(clean_run.results / "tables/drift_sinter.csv")
    table = pd.read_csv(clean_run.results / "tables/drift_logical.csv")
    assert {(s.json_metadata["W"], s.decoder): s.errors for s in stats} == dict(
        table.set_index(["sweep.W", "model"])["errors"]
    )
    assert ((table["rate_low"] < table["rate"]) & (table["rate"] < table["rate_high"])).all()


def test_sinter_ids_tell_experiments_apart_and_join_repeats(workflow):
    def ids(noise=0.1, seed=0, shots=50):
        simulate = {"code": "repetition", "cycles": 20, "noise": {"all": noise}}
        scenario = {"simulate": simulate, "seed": seed, "estimators": {}}
        scenario["logical"] = {"b": {"shots": shots}}
        workflow.run({"scenarios": {"s": scenario}})
        stats = sinter.read_stats_from_csv_files(workflow["tables/s_sinter.csv"])
        return {s.strong_id for s in stats}

    first = ids()
    assert len(first) == 2 and ids(seed=1, shots=60) == first and not ids(noise=0.2) & first


def test_runs_without_hooks_and_removes_a_figure_from_the_command_line(study, clean_run):
    shutil.rmtree(study.folder / ".snakemake/jobs")
    shutil.rmtree(study.results / "store/summary")
    (study.results / "tables/drift_sinter.csv").unlink()
    (study.results / "figures/mine.png").write_bytes(b"mine")
    jobs = study.run("--no-hooks", "--config", "figures={response: null}")
    assert jobs == {"summary": 1, "publish": 2, "withdraw": 1}
    assert study.published() == {"mine.png": b"mine"} | {
        name: data for name, data in clean_run.published().items() if "response" not in name
    }


def test_runs_as_a_module_with_its_parents_config(study, clean_run):
    parent = study.folder / "parent"
    shutil.copytree(study.results / "store", parent / "qec/results/store")
    shutil.rmtree(parent / "qec/results/store/summary")
    (parent / "config.yaml").write_text(study.text + "samples: [a, b]\nfigurs: {}\n")
    (parent / "Snakefile").write_text(PARENT)
    study.folder, study.results = parent, parent / "qec/results"
    assert study.run(write=False) == {"mine": 1, "qec_summary": 1, "qec_publish": 2}
    assert "did you mean 'figures'" in study.output and "samples" not in study.output
    assert study.run("all", "qec_all", write=False) == {"qec_withdraw": 1, "qec_publish": 6}
    assert study.published() == clean_run.published()


def test_a_run_shows_no_key_and_ends_by_saying_what_it_made(clean_run):
    assert not re.search("[0-9a-f]{32}", clean_run.output)
    ending = "\n".join(clean_run.output.splitlines()[-6:])
    assert "Computed: 1 sample, 1 correlators, 2 estimate, 3 logical, 1 summary, 2 plot" in ending
    assert "Wrote in results/figures: delta.png, delta.pdf, response.png and 1 more" in ending


def test_logs_are_found_by_name_and_say_what_the_job_did(clean_run):
    (log,) = clean_run.results.glob("logs/estimate/drift+W=400+sliding.*.log")
    text = log.read_text()
    assert text.startswith("estimate: scenarios.drift, W = 400, sliding\n")
    assert '"window": 400' in text and "/0.parquet" in text


def test_validation_follows_its_data_and_copies_every_file(study):
    (study.package / "validation/probe.py").write_text(PROBE)
    (study.folder / "data/chip").mkdir(parents=True)
    study.config["validation"] = {"data": "data", "modules": ["probe"]}
    (study.folder / "data/chip/record").write_text("1")
    study.run("validation")
    assert study.published(["validation"]) == {"probe.csv": b"1", "probe.png": b""}
    shutil.copytree(study.folder / "data/chip", study.folder / "data/chip/more")
    assert study.run("validation", "--dry-run")["measure"] == 1
    assert study.published().keys() >= {"delta.png", "drift_logical.csv"}


def test_rules_read_what_the_plan_and_the_docs_say(fresh):
    record = read_yaml(ROOT / "config/examples/recorded.yaml")["scenarios"]["my_run"]
    fresh.config["scenarios"]["chip"] = record
    fresh.config["figures"]["delta"]["scenarios"].append("chip")
    fresh.scenario["export"] = ["events", "truth", "confidence"]
    (fresh.folder / "runs.csv").write_text(SHEET)
    fresh.config["samples"] = "runs.csv"
    graph = fresh.snakemake("all", "suite", "validation", "--dag", "mermaid-js")
    assert "[estimate - job: drift+W=400+sliding - " in graph
    names = dict(re.findall(r"(id\d+)\[(publish|\w+)", graph))
    drawn = {(names[a], names[b]) for a, b in re.findall(r"(id\d+) --> (id\d+)", graph)}
    drawn = {(a, b) for a, b in drawn if b not in ("all", "suite", "validation", "publish")}
    documented = set(re.findall(r"(\w+) --> (\w+)", (ROOT / "docs/workflow.md").read_text("utf-8")))
    with chdir(fresh.folder):
        tasks = make_plan(checked(from_files([Path("config/config.yaml")]))).tasks.values()
    planned = {(name.partition("/")[0], task.stage) for task in tasks for name in task.inputs}
    assert (
        drawn
        == planned
        == documented
        - {("sample", "estimate"), ("record", "export_events"), ("record", "confidence")}
    )


def test_samples_give_the_tables_and_report_of_the_campaign_command(
    workflow, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(LAB, "config/examples/lab")
    for name, size in (("events", LAB.joinpath("events.b8").stat().st_size), ("flips", SHOTS)):
        file = Path(f"config/examples/lab/{name}.b8")
        file.write_bytes(file.read_bytes()[: size // SHOTS * 2000])
    Path("runs.csv").write_text(SHEET)
    jobs = workflow.run({"samples": "runs.csv", "campaign": {"decoder": "correlated"}})
    assert jobs == {"record": 1, "estimate": 1, "campaign_run": 1, "campaign": 1}
    campaign.run_campaign(samples="runs.csv", out="out", decoder="correlated")
    for name in campaign.FILES:
        assert workflow[f"campaign/{name}"].read_bytes() == Path("out", name).read_bytes()


def test_recorded_example(workflow, monkeypatch):
    monkeypatch.chdir(ROOT)
    config = read_yaml(Path("config/examples/recorded.yaml"))
    scenario = config["scenarios"]["my_run"]
    scenario |= {
        "estimators": {"auto": {}},
        "export": ["rates", "findings", "circuit"],
        "shot": 12_020,
    }
    scenario["record"]["decoders"] = ["belief"]
    workflow.run({"scenarios": {"my_run": scenario}})

    events = json.loads(workflow["exports/my_run/auto.json"].read_text())["events"]
    assert any(event["kind"] == "burst" and abs(event["start"] - 12_000) < 200 for event in events)
    rates = driftdem.load_rates(workflow["exports/my_run/auto.parquet"])
    assert stim.Circuit.from_file(workflow["exports/my_run/auto.stim"]) == driftdem.to_circuit(
        rates, 12_020
    )
    record = driftdem.read_events(LAB / "events.b8", stim.Circuit.from_file(LAB / "circuit.stim"))
    predicted = driftdem.predict(rates, record.events, decoder="belief", shot=12_020)
    expected = driftdem.failures(predicted, np.fromfile(LAB / "flips.b8", np.uint8))
    assert pd.read_csv(workflow["tables/my_run_logical.csv"])["errors"].tolist() == [
        expected.errors
    ]


def test_exports_are_what_the_functions_give(workflow, memory, tmp_path):
    circuit, other = (memory("repetition_code:memory", 3, rounds, 0.02) for rounds in (3, 5))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        2000, separate_observables=True, bit_packed=True
    )
    files = {name: tmp_path / name for name in ("circuit", "events", "flips")}
    circuit.to_file(files["circuit"]), other.to_file(tmp_path / "other")
    events.tofile(files["events"]), flips.tofile(files["flips"])
    driftdem.save_rates(earlier := driftdem.estimate(circuit, events[:500]), tmp_path / "earlier")
    scenario = {
        "record": files | {"decoders": []},
        "estimators": {"e": {"prior": tmp_path / "earlier"}},
        "export": ["rates", "budget", "confidence"],
        "export_decoder": "correlated",
        "transfer": {"long": tmp_path / "other"},
        "compare": {"before": tmp_path / "earlier"},
    }
    workflow.run({"scenarios": {"s": scenario}})

    def exported(suffix):
        return workflow[f"exports/s/e{suffix}"]

    rates = driftdem.load_rates(exported(".parquet"))
    assert np.array_equal(rates.p, driftdem.estimate(circuit, events, prior=earlier).p)
    assert json.loads(exported(".budget.json").read_text())["decoder"] == "correlated"
    _, p_wrong = driftdem.predict(rates, events, decoder="correlated", return_confidence=True)
    assert np.loadtxt(exported(".confidence.txt")) == pytest.approx(p_wrong, rel=1e-5)
    assert pd.read_csv(exported(".selection.csv")).shots.max() == 2000
    moved = driftdem.load_rates(exported(".to_long.parquet"))
    assert np.array_equal(moved.p, driftdem.transfer([rates], other).p)
    compared = driftdem.compare(rates, earlier, decoder="correlated")
    assert json.loads(exported(".vs_before.json").read_text()) == compared


def test_plot_of_a_sycamore_folder_shows_its_burst(data, workflow):
    folder = data / "sycamore/surface_code_bX_d3_r25_center_5_3"
    chip = {
        "record": {"folder": str(folder), "decoders": []},
        "estimators": {"w": {"method": "sliding", "window": 200, "pairs_only": True}},
    }
    figures = {"chip": {"plot": "rates", "scenarios": "chip"}}
    workflow.run({"scenarios": {"chip": chip}, "figures": figures})
    table = pd.read_csv(workflow["tables/chip.csv"])
    rate = table.groupby("time")["estimate"].mean()
    raised = rate.index[rate > 1.7 * rate.median()]  # the trailing window shows it late
    assert 44_200 <= raised.min() <= 44_400
    assert raised.max() <= 44_700


def test_report_has_captions_and_provenance(study):
    study.snakemake("--report", "report.zip")
    with zipfile.ZipFile(study.folder / "report.zip") as archive:
        page = archive.read("report/report.html").decode()
        assert sum(name.endswith(".png") for name in archive.namelist()) >= 2
    assert "Failures *against* &lt;script&gt;" in page.replace("\\u0026", "&")
    assert all(entry.name in page for entry in (study.results / "store/plot").iterdir())
