"""release1/ is the Snakefile, rules and profile that release 1's `init` wrote. Never edit it."""

import json
import shutil
from pathlib import Path


def test_release_1s_rules_run_with_this_package(study, clean_run):
    for part in ("workflow", "profiles", "results/store/summary", "results/tables"):
        shutil.rmtree(study.folder / part)
    shutil.copytree(Path(__file__).with_name("release1"), study.folder, dirs_exist_ok=True)
    del study.config["figures"]["response"]
    study.config["scenarios"]["one"] = {
        "simulate": study.scenario["simulate"],
        "estimators": {"sliding": {"method": "sliding", "window": 200}},
        "export": ["findings"],
    }
    shutil.rmtree(study.results / ".published")
    (study.results / ".published").mkdir()
    (study.results / ".published" / ("0" * 32)).write_text('["figures/response.png"]')

    assert study.run() == {"summary": 1, "findings": 1, "publish": 3}
    assert study.published(["tables"]).items() <= clean_run.published().items()
    assert (study.results / "tables/drift_logical.csv").exists()
    assert "drift" in json.loads((study.results / "exports/one/sliding.json").read_text())
    assert "response.png" not in study.published()
    assert "Nothing to be done" in study.snakemake()

    study.config["scenarios"]["one"]["export"] = ["budget"]
    assert "Run `driftdem init` afresh" in study.snakemake(code=2)
