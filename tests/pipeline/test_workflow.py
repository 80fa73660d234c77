"""The workflow as a user meets it."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import sinter
import yaml

from driftdem.rates.file import load_rates


def test_bad_config_is_refused_before_any_job(fresh):
    (fresh.folder / "twice.yaml").write_text("scenarios:\n  a: {trials: 1, trials: 2}\n")
    output = fresh.snakemake("--configfile", "twice.yaml", code=2)
    assert "twice.yaml: line 2: duplicate key scenarios.a.trials" in output
    assert "Traceback" not in output
    assert [path.name for path in fresh.results.iterdir()] == ["README.md"]


def test_shards_and_cores_change_no_table(study, clean_run):
    study.scenario["shards"] = study.scenario["logical"]["resolved"]["shards"] = 2
    jobs = study.run("results/tables/drift_logical.csv")
    assert (jobs["sample"], jobs["logical"]) == (2, 6)
    assert study.published()["drift_logical.csv"] == clean_run.published()["drift_logical.csv"]


def test_sinter_reads_the_logical_results(clean_run):
    stats = sinter.read_stats_from_csv_files(clean_run.results / "tables/drift_sinter.csv")
    table = pd.read_csv(clean_run.results / "tables/drift_logical.csv")
    assert {(s.json_metadata["W"], s.decoder): s.errors for s in stats} == dict(
        table.set_index(["sweep.W", "model"])["errors"]
    )
    assert ((table["rate_low"] < table["rate"]) & (table["rate"] < table["rate_high"])).all()


def test_recorded_example(fresh):
    fresh.config = yaml.safe_load((fresh.folder / "config/examples/recorded.yaml").read_text())
    scenario = fresh.config["scenarios"]["my_run"]
    fresh.config["scenarios"]["exported"] = {
        "record": {**scenario["record"], "decoders": []},
        "export": scenario.pop("export"),
    }
    scenario["estimators"] = {"auto": {}, "causal": {"causal": True}}
    scenario["record"]["decoders"].pop()
    fresh.run()
    exports = fresh.results / "recorded/exports/exported"
    events = json.loads((exports / "auto.json").read_text())["events"]
    assert any(event["kind"] == "burst" and abs(event["start"] - 12_000) < 200 for event in events)
    assert load_rates(exports / "auto.parquet").axis == "shots"
    assert "<html" in (exports / "auto.html").read_text(encoding="utf-8")
    table = pd.read_csv(fresh.results / "recorded/tables/my_run_logical.csv")
    flipped = np.fromfile(fresh.folder / scenario["record"]["flips"], np.uint8).sum()
    assert list(table["model"]) == ["auto", "causal"]
    assert (table["errors"] < flipped / 3).all()


def test_plot_of_a_sycamore_folder_shows_its_burst(fresh, data):
    folder = data / "sycamore/surface_code_bX_d3_r25_center_5_3"
    fresh.config = {
        "scenarios": {
            "chip": {
                "record": {"folder": str(folder), "decoders": []},
                "estimators": {"w": {"method": "sliding", "window": 200, "pairs_only": True}},
            }
        },
        "figures": {"chip": {"plot": "rates", "scenarios": "chip"}},
    }
    fresh.run()
    table = pd.read_csv(fresh.results / "tables/chip.csv")
    rate = table.groupby("time")["estimate"].mean()
    raised = rate.index[rate > 1.7 * rate.median()]  # the trailing window shows it late
    assert 44_200 <= raised.min() <= 44_400
    assert raised.max() <= 44_700


def test_suite_target_draws_the_comparison_and_keeps_the_figures(study):
    study.config["suite"] = {"cases": ["A"], "methods": ["mean"], "seeds": 1}
    assert study.run("suite") == {"suite": 3, "publish": 1}
    assert {"suite.png", "suite.csv", "delta.png"} <= study.published().keys()


def test_report_has_captions_and_provenance(study):
    study.snakemake("--report", "report.zip")
    with zipfile.ZipFile(study.folder / "report.zip") as archive:
        page = archive.read("report/report.html").decode()
        assert sum(name.endswith(".png") for name in archive.namelist()) >= 2
    assert "Failures *against* &lt;script&gt;" in page.replace("\\u0026", "&")
    assert all(entry.name in page for entry in (study.results / "store/plot").iterdir())


def test_rules_are_linted_and_formatted(study):
    study.snakemake("--lint")
    check = [sys.executable, "-m", "snakefmt", "--check", "-l100", "Snakefile", "workflow"]
    subprocess.run(check, cwd=study.folder, check=True)
