"""What Snakemake runs after each kind of change."""

import shutil

import pandas as pd

PLOTS = {"summary": 1, "plot": 1, "publish": 5, "withdraw": 1}


def test_first_run_samples_and_counts_once_for_the_whole_sweep(clean_run):
    once = {"sample": 1, "correlators": 1, "withdraw": 1, "summary": 1}
    assert clean_run.jobs == {**once, "estimate": 2, "logical": 3, "plot": 2, "publish": 8}


def test_second_run_does_nothing_even_after_touching_everything(study):
    upstream_last = ("results/store/plot", "results/store/sample", "site", "config", "workflow")
    for folder in upstream_last:
        for file in (study.folder / folder).rglob("*"):
            file.touch()
    assert study.run() == {}
    assert "Nothing to be done" in study.output


def test_renaming_only_redraws_what_shows_the_names(study):
    study.scenario["estimators"] = {"trailing": study.scenario["estimators"]["sliding"]}
    study.config["scenarios"] = {"other": study.scenario}
    study.config["figures"]["delta"]["scenarios"] = ["other"]
    assert study.run() == PLOTS
    assert "drift_logical.csv" not in study.published()
    table = pd.read_csv(study.results / "tables/other_logical.csv")
    assert set(table["model"]) == {"true", "static", "trailing"}


def test_one_more_window_runs_that_point_and_going_back_reuses_the_rest(study, clean_run):
    study.scenario["sweep"]["W"].append(800)
    assert study.run() == {"estimate": 1, "logical": 1, **PLOTS}
    assert study.published()["delta.png"] != clean_run.published()["delta.png"]

    study.scenario["sweep"]["W"].pop()
    shutil.rmtree(study.folder / ".snakemake/metadata")
    assert study.run("results/figures/delta.png") == {"publish": 1}
    assert "drift_logical.csv" not in study.published()
    assert study.run() == {"publish": 4, "withdraw": 1}
    assert study.published() == clean_run.published()


def test_shrunk_sweep_leaves_no_stale_figure_even_if_the_run_fails(study):
    study.scenario["sweep"]["W"].pop()
    with (study.package / "pipeline/stages/plot.py").open("a") as file:
        file.write("\nraise SystemExit(1)\n")
    study.snakemake("--keep-going", code=1)
    assert sorted(study.published()) == ["drift_logical.csv", "drift_sinter.csv"]
    assert set(pd.read_csv(study.results / "tables/drift_logical.csv")["sweep.W"]) == {200}


def test_an_edit_reruns_only_what_follows_from_it(study):
    shutil.rmtree(study.folder / ".snakemake")  # Snakemake's own notes play no part
    study.edit("windows/bandwidth.py")  # which the estimator imports
    study.edit("figures/window_response.py")
    study.edit("windows/iterative.py")  # which nothing here uses
    assert study.run("--dry-run") == {**PLOTS, "estimate": 2, "logical": 2, "plot": 2, "publish": 8}


def test_another_config_shares_the_store(study, clean_run):
    (study.folder / "mine.yaml").write_text(
        "extends: config/config.yaml\nresults: \"my $(touch x) 'results'\"\n"
        "figures: {response: null}\n"
    )
    assert study.run("--configfile", "mine.yaml") == {"publish": 5, "withdraw": 1}
    copy = study.folder / "my $(touch x) 'results'/figures/delta.png"
    assert copy.read_bytes() == clean_run.published()["delta.png"]
    assert study.published() == clean_run.published()
    assert not (study.folder / "x").exists()
