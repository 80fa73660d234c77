import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftdem.errors import InputError
from driftdem.files import parquet
from driftdem.pipeline import job, prune
from driftdem.pipeline.config.written import Written
from driftdem.pipeline.launch import plan_of
from driftdem.pipeline.project import init
from driftdem.pipeline.store import digests, entry
from driftdem.pipeline.store.events import events_of, model_of
from driftdem.pipeline.store.task import Task, seed_of
from driftdem.pipeline.tables import write_csv, write_markdown

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
leaves = st.none() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
values = st.recursive(
    leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8
)


def respelled(value):
    if isinstance(value, dict):
        return {key: respelled(value[key]) for key in reversed(value)}
    if isinstance(value, list):
        return tuple(map(respelled, value))
    return float(value) if isinstance(value, int) and abs(value) < 2**53 else value


@seeded
@given(values)
def test_key_and_seed_ignore_order_and_spelling(value):
    assert Task.of("sample", {"x": value}).key == Task.of("sample", {"x": respelled(value)}).key
    assert seed_of(value) == seed_of(respelled(value))


@seeded
@given(values)
def test_hashed_text_loses_nothing(value):
    task = Task.of("sample", {"x": value})
    assert json.loads(task.recipe)["parameters"] == {"x": value}
    assert task.key == digests.text_digest(task.recipe)


@seeded
@given(values, values)
def test_keys_differ_when_an_input_does(a, b):
    first, second = (Task.of("estimate", {"events": Task.of("sample", {"x": x})}) for x in (a, b))
    assert (first.key == second.key) == (a == b)


def test_seeds_stay_the_same_across_releases():
    assert seed_of("sample", {"cycles": 5e4}, 0, 1) == 536810839000240529


def test_key_covers_imported_code_and_libraries_but_not_later_stages():
    recipe = json.loads(Task.of("sample", {}).recipe)
    assert {"driftdem.simulate.signals.values", "driftdem.simulate.circuits.codes"} <= recipe[
        "code"
    ].keys()
    assert {"stim", "numpy", "python", "python-dateutil", "pydantic_core"} <= recipe[
        "libraries"
    ].keys()
    assert not {name.split(".")[1] for name in recipe["code"]} & {"rates", "decoding", "figures"}


@pytest.mark.parametrize("remembered_from", [0, 2**26])
def test_file_is_hashed_by_content(tmp_path, monkeypatch, remembered_from):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(digests, "_MEMO_FROM_BYTES", remembered_from)
    Path(".snakemake").mkdir()
    Path("run").mkdir()
    file, copy = Path("run/a.b8"), Path("=$(b) 'c'.b8")
    file.write_bytes(b"12")
    copy.write_bytes(b"12")

    def keys():
        return [Task.of("record", {"paths": [path]}).key for path in (file, copy, file.parent)]

    before, status = keys(), file.stat()
    assert before[0] == before[1] and keys() == before
    Path("edited").write_bytes(b"13")
    Path("edited").replace(file)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert [a == b for a, b in zip(before, keys(), strict=True)] == [False, True, False]


def test_remembered_plan_serves_until_a_file_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.dem").write_text("error(0.1) D0\n")
    Path("e.01").write_text("0\n1\n")
    config = Written({"scenarios": {"a": {"record": {"dem": "m.dem", "events": "e.01"}}}}, "c")
    first = plan_of(config)
    with monkeypatch.context() as patch:
        patch.delattr("driftdem.pipeline.planner.targets.make_plan")
        assert plan_of(config) == first
    Path("e.01").write_text("1\n1\n")
    assert plan_of(config).targets["all"].goals != first.targets["all"].goals


def test_job_refuses_a_file_that_changed_since_it_was_hashed(tmp_path):
    (tmp_path / "m.dem").write_text("error(0.1) D0\n")
    (tmp_path / "e.01").write_text("0\n1\n")
    arguments = {"circuit": None, "dem": tmp_path / "m.dem", "paths": [tmp_path / "e.01"]}
    task = Task.of("record", {**arguments, "options": {}})
    (tmp_path / "e.01").write_text("1\n1\n")
    with pytest.raises(InputError, match=r"e\.01 changed while the workflow ran"):
        job.run(task, tmp_path / "store")
    assert not (tmp_path / "store" / task.entry).exists()


def test_job_never_uses_an_altered_input(workflow):
    simulate = {"code": "repetition", "cycles": 200, "noise": {"all": 0.1}}
    sample, estimate, *_ = workflow.plan(
        {"scenarios": {"s": {"simulate": simulate}}}
    ).tasks.values()
    job.run(sample, workflow.store)
    events = workflow.store / sample.entry / "0.parquet"
    data = bytearray(events.read_bytes())
    data[100] ^= 1
    events.write_bytes(data)
    with pytest.raises(InputError, match=f"{events}: truncated or altered"):
        job.run(estimate, workflow.store)
    assert not (events.parent / entry.MANIFEST).exists()


def test_entry_under_another_key_is_refused(study):
    first, second = (study.results / "store/estimate").iterdir()
    with pytest.raises(InputError, match="belongs to another entry"):
        entry.check(first.rename(second.with_name("0" * 64)))


def test_every_parquet_file_holds_its_hashed_text(clean_run):
    files = list(clean_run.results.glob("store/*/*/*.parquet"))
    assert len(files) > 15
    for file in files:
        recipe = json.loads(parquet.verify(file)["driftdem.meta"])["recipe"]
        assert digests.text_digest(recipe) == file.parent.name


def test_entry_of_format_1_still_opens():
    (folder,) = (Path(__file__).parent / "format1").iterdir()
    entry.check(folder)
    events = events_of([folder], 0, model_of([folder]).num_detectors)
    assert events.block(0, 9).tolist() == [[1], [3], [0], [2]]


def test_prune_keeps_what_any_config_reaches(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {}
    for name, cycles in (("a", 100), ("b", 200), ("old", 300), ("damaged", 400)):
        simulate = {"code": "repetition", "cycles": cycles, "noise": {"all": 0.1}}
        Path(name).write_text(json.dumps({"scenarios": {"s": {"simulate": simulate}}}))
        plan = prune.make_plan(prune.checked(prune.from_files([Path(name)])))
        task = next(iter(plan.tasks.values()))
        job.run(task, plan.store)
        folders[name] = plan.store / task.entry
    (folders["damaged"] / "model.stim").write_text("")
    folders["partial"] = plan.store / "sample" / f".{'0' * 64}.ab.partial"
    folders["notes"] = plan.store / "sample/notes"
    folders["partial"].mkdir()
    folders["notes"].mkdir()

    entries = prune.survey(["a", "b", "damaged"])
    states = {"a": "reached", "b": "reached", "old": "unreached"}
    states |= {"damaged": "damaged", "partial": "partial"}
    assert {e.path: e.state for e in entries} == {folders[n]: state for n, state in states.items()}
    assert all(folder.exists() for folder in folders.values())
    prune.remove(entries)
    assert [name for name, folder in folders.items() if folder.exists()] == ["a", "b", "notes"]


def test_init_never_overwrites(tmp_path):
    (tmp_path / "profiles/slurm").mkdir(parents=True)
    (tmp_path / "profiles/slurm/config.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"config\.yaml: already exists"):
        init(tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_tables_keep_text_as_text(tmp_path):
    table = pd.DataFrame({"=a": ["=1+1", "@x", "-cmd", "-0.5", "<b>|"], "n": np.arange(-2, 3)})
    write_csv(table, tmp_path / "t.csv")
    write_markdown(table, tmp_path / "t.md")
    assert (tmp_path / "t.csv").read_text() == "'=a,n\n'=1+1,-2\n'@x,-1\n'-cmd,0\n-0.5,1\n<b>|,2\n"
    assert (tmp_path / "t.md").read_text().endswith("| \\<b>\\| | 2 |\n")
