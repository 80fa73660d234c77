"""Both promises, against what releases 1 and 2 themselves recorded (see release.py).

Never regenerate tests/fixtures/release1 or release2.
"""

import json
import runpy
from collections import defaultdict
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import stim

import driftdem
from driftdem.version import VERSION

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
today = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("release.py")))

releases = pytest.mark.parametrize("release", ["release1", "release2"])
pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")


def recorded(release, name):
    return json.loads((FIXTURES / release / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    """Today's rates file for a case."""
    folder = tmp_path_factory.mktemp("rates")

    @cache
    def path(case):
        today.estimate(case, folder / f"{case}.parquet")
        return folder / f"{case}.parquet"

    return path


def assert_same_outputs(case, rates, kept, scratch):
    assert today.exported(rates, scratch) == pytest.approx(kept["dem"], rel=1e-4)
    ours, theirs = (
        np.unpackbits(np.frombuffer(bytes.fromhex(x), np.uint8))
        for x in (today.predicted(case, rates, scratch), kept["predicted"])
    )
    assert (ours != theirs).mean() <= 0.002  # matching may break ties either way


@releases
def test_every_name_and_argument_is_still_taken(release):
    old, new = recorded(release, "interface"), today.parameters()
    assert set(old["names"]) <= set(driftdem.__all__)
    for name, parameters in old["parameters"].items():
        by_position = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[name][: len(by_position)] == by_position, name
        assert [p for p in parameters if p not in new[name]] == [], name
        added = [p for p in new[name] if p not in parameters]
        assert all(default != "required" for _, _, default in added), name
    assert issubclass(driftdem.InputError, ValueError)
    assert issubclass(driftdem.DataWarning, UserWarning)


@releases
def test_every_attribute_is_still_there(release):
    objects = {
        "Rates": driftdem.load_rates(FIXTURES / release / "auto_shots.parquet"),
        "Tracker": driftdem.Tracker(
            stim.Circuit.from_file(today.RECORDS / "shots.stim"), axis="shots"
        ),
    }
    for name, attributes in recorded(release, "interface")["attributes"].items():
        assert [x for x in attributes if not hasattr(objects[name], x)] == []


@releases
def test_every_flag_still_means_the_same(release):
    old, new = recorded(release, "interface")["flags"], today.flags()
    for flag, was in old.items():
        now = new[flag]
        assert now["values"] == was["values"], flag
        assert now["default"] == was["default"] or flag == "--version", flag
        assert now["required"] <= was["required"], flag
        assert not now["choices"] or set(was["choices"]) <= set(now["choices"]), flag
    commands = {flag.split()[0] for flag in old}
    added = [flag for flag in new.keys() - old.keys() if flag.split()[0] in commands]
    assert [flag for flag in added if new[flag]["required"]] == []


@releases
def test_every_config_key_and_value_is_still_known(release):
    known = today.config_keys(json.loads((ROOT / "config" / "schema.json").read_text()))
    assert sorted(set(recorded(release, "interface")["config"]) - known) == []


def test_every_json_key_is_still_given_with_its_type(estimated):
    def types(keys):
        found = defaultdict(set)
        for path, kind in (key.split(": ") for key in keys):
            found[path] |= {kind} - {"null"}
        return found

    results = [x for r in ("release1", "release2") for x in recorded(r, "results").values()]
    old = types(key for result in results for key in result["keys"] + result.get("budget", []))
    keys = [today.reported(estimated(case)) for case in today.CASES if case != "auto_leaky"]
    keys += [today.reported(FIXTURES / "release2" / "auto_leaky.parquet")]
    new = types(set().union(*keys, today.budgeted(estimated("auto_shots"))))
    parents = {path.rpartition(".")[0] for path in new}  # what was always null may now hold keys
    assert sorted(old.keys() - new.keys() - {path for path in parents if not old.get(path)}) == []
    assert [path for path, kinds in old.items() if kinds and not new[path] <= kinds] == []


@pytest.mark.parametrize(
    "case", ["static", "static_pairs", "sliding_shots", "sliding_rounds", "relative", "iterative"]
)
def test_the_papers_methods_give_release_2s_results(case, estimated, tmp_path):
    kept = recorded("release2", "results")[case]
    if today.CASES[case][0] == "rounds":  # one shot has one prediction, which pins next to nothing
        found = today.exported(estimated(case), tmp_path / "scratch")
        assert found == pytest.approx(kept["dem"], rel=1e-4)
    else:
        assert_same_outputs(case, estimated(case), kept, tmp_path / "scratch")


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("release?/*.parquet")), ids=lambda x: f"{x.parent.name}-{x.stem}"
)
def test_a_stored_file_opens_whole_and_serves_every_command(path, tmp_path):
    rates, table = driftdem.load_rates(path), pd.read_parquet(path)
    for column in "p", "stderr":
        assert getattr(rates, column).ravel() == pytest.approx(table[column].to_numpy(), rel=1e-6)
    kept = recorded(path.parent.name, "results")[path.stem]
    driftdem.save_rates(rates, again := tmp_path / "again.parquet")
    assert_same_outputs(path.stem, again, kept, tmp_path / "scratch")
    stored = [key for key in kept["keys"] if key.startswith(".info") or key.count(".") == 2]
    assert sorted({key for key in stored if "[]" not in key} - today.reported(path)) == []
    if path.parent.name == "release2" and rates.axis == "shots":  # release 1 kept no circuit
        today.command("circuit", "--rates", path, "--out", circuit := tmp_path / "c.stim")
        assert stim.Circuit.from_file(circuit).num_detectors == rates.structure.num_detectors


def test_what_release_2_found_of_leakage_is_still_reported():
    rates = driftdem.load_rates(FIXTURES / "release2" / "discover.parquet")
    assert driftdem.findings(rates)["unmodelled"][0]["kind"] == "leakage"
    rates = driftdem.load_rates(FIXTURES / "release2" / "auto_leaky.parquet")
    assert any("--discover" in sentence for sentence in driftdem.findings(rates)["untested"])
    assert driftdem.budget(rates, effort=0.05)["warnings"][0] == rates.info["warnings"][0]


def test_the_version_tells_this_release_from_those(estimated, capsys):
    with pytest.raises(SystemExit):
        today.run(["--version"])
    assert capsys.readouterr().out == f"driftdem {VERSION}\n"
    old = driftdem.load_rates(FIXTURES / "release2" / "causal.parquet")
    assert driftdem.load_rates(estimated("static")).info["driftdem"] == VERSION
    assert old.info["driftdem"] != VERSION
