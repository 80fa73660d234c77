"""release1/ and release2/ hold what those releases' `init` wrote. Never edit them.

Release 1's configs are among release 2's, byte for byte.
"""

import json
import shutil
from pathlib import Path

import pytest

from driftdem.errors import InputError
from driftdem.pipeline.compat import release1, release2
from driftdem.pipeline.config.written import Written, from_files

HERE = Path(__file__).parent
CONFIGS = sorted((HERE / "release2/config").rglob("*.yaml"))


def with_rules_of(release, study):
    """A finished study under older rules, with a new scenario and without one of its figures."""
    for part in ("workflow", "profiles"):
        shutil.rmtree(study.folder / part)
    shutil.copytree(HERE / release, study.folder, dirs_exist_ok=True)
    del study.config["figures"]["delta"]
    study.config["figures"] = {"again": study.config["figures"]["response"]}
    study.config["scenarios"] = {"one": study.scenario | {"export": ["findings"], "logical": {}}}
    study.config["scenarios"]["one"]["sweep"] = {"W": [200]}


@pytest.mark.parametrize(
    ("release", "jobs"),
    [
        ("release1", {"estimate": 1, "findings": 1, "publish": 3}),
        ("release2", {"estimate": 1, "export": 1, "publish": 3, "withdraw": 1}),
    ],
)
def test_older_rules_run_with_this_package(study, clean_run, release, jobs):
    with_rules_of(release, study)
    assert study.run() == jobs
    assert study.published().keys() == {"again.png", "again.pdf", "again.csv"}
    assert study.published()["again.png"] == clean_run.published()["response.png"]
    for folder in ("point1", "W=200"):
        found = json.loads((study.results / "exports/one" / folder / "sliding.json").read_text())
        assert "drift" in found
    assert "Nothing to be done" in study.snakemake()


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.name)
def test_older_configs_have_a_plan_for_their_rules(config, tmp_path, monkeypatch):
    shutil.copytree(HERE.parents[1] / "config/examples/lab", tmp_path / "config/examples/lab")
    monkeypatch.chdir(tmp_path)
    assert release2.plan_of(from_files([config])).targets["all"].publications
    if config.name not in ("faults.yaml", "methods.yaml"):
        assert release1.PlanView(release1.load([config], {})).publications


def test_what_older_rules_cannot_run_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate = {"code": "repetition", "cycles": 20, "noise": {"all": 0.1}}
    Path("c.yaml").write_text(json.dumps({"scenarios": {"s": {"simulate": simulate}}}))
    with pytest.raises(InputError, match=r"release 1's.*`budget`.*Run `driftdem init` afresh"):
        release1.load([Path("c.yaml")], {"scenarios": {"s": {"export": ["budget"]}}})
    config = {"scenarios": {"s": {"simulate": simulate, "export": ["truth"]}}}
    with pytest.raises(InputError, match=r"release 2's.*`truth`"):
        release2.plan_of(Written(config, "c"))
