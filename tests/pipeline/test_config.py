import codecs
import inspect
import re
from importlib import import_module
from pathlib import Path

import jsonschema
import pytest

from driftdem.errors import InputError
from driftdem.pipeline import reference
from driftdem.pipeline.config import estimators
from driftdem.pipeline.config.load import checked
from driftdem.pipeline.config.strict_yaml import read_yaml
from driftdem.pipeline.config.written import from_command, from_files
from driftdem.pipeline.planner.targets import make_plan

ROOT = Path(__file__).parents[2]
GOOD = """\
scenarios:
  a:
    trials: 2
    simulate:
      code: repetition
      cycles: 5e4
      noise: {all: [0.1, {kind: sine, amplitude: 1e-3, period: 1e4}]}
    estimators:
      w: {method: sliding, window: 100}
figures:
  f: {plot: rates, scenarios: [a]}
"""
LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(35))
HUNDRED = list(range(100))


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def plan(text):
        Path("c.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
        return make_plan(checked(from_files([Path("c.yaml")])))

    return plan


def stages(plan, stage):
    return [task for task in plan.tasks.values() if task.stage == stage]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "scenarios.a.trails: unknown key 'trails'; did you mean 'trials'?"),
        ("period", "perod", "scenarios.a.simulate.noise.all.1.perod: unknown key"),
        ("window", "widow", "scenarios.a.estimators.w.widow: unknown key"),
        ("figures", "figurs", "figurs: unknown key 'figurs'; did you mean 'figures'?"),
        ("trials: 2", "trials: 2\n    trials: 3", "line 4: duplicate key scenarios.a.trials"),
        ("1e-3", "0.2", "scenarios.a.simulate.noise.all: g(t) reaches -0.1"),
        ("5e4", "2.5", "scenarios.a.simulate.cycles: Input should be a valid integer"),
        ("100}", "1e6}", "scenarios.a.estimators.w.window: longer than the record"),
        ("100}", "$W}", "scenarios.a.estimators.w.window: unknown sweep variable 'W'"),
        ("100}", "$W}\n    sweep: {W: [1, -1]}", "at W = -1, scenarios.a.estimators.w.window"),
        ("trials: 2", "sweep: {W: [1]}", "scenarios.a.sweep.W: nothing in the scenario uses $W"),
        ("trials: 2", f"sweep: {{x: {HUNDRED}, y: {HUNDRED}}}", "a.sweep: more than 2,000 points"),
        ("trials: 2", "base: a", "scenarios.a.base: the scenarios inherit from each other"),
        ("trials: 2", "base: b", "scenarios.a.base: unknown scenario 'b'"),
        ("trials: 2", "logical: {x: {shots: 9, stop: 1e6}}", "scenarios.a.logical.x.stop"),
        ("trials: 2", "logical: {x: {shots: 9, decoder: maching}}", "logical.x.decoder: unknown"),
        ("plot: rates", "plot: rate", "figures.f.plot: unknown plot 'rate'; did you mean 'rates'?"),
        ("[a]", "[b]", "figures.f.scenarios: unknown scenario 'b'"),
        ("[a]", "[]", "figures.f.scenarios: the plot rates needs at least one"),
        ("[a]", "[a], options: {nope: 1}", "figures.f.options.nope: unknown key"),
        ("  f:", "  F: {plot: window_response}\n  f:", "'F' and 'f' would be one file"),
        ("  f:", "  suite:", "would both write figures/suite.png"),
        (
            "figures:",
            "  b: {record: {dem: no.dem, events: e}}\nfigures:",
            "b.record.dem: no.dem: no",
        ),
        ("figures:", "results: '{x}'\nfigures:", "results: '{x}'"),
        ("figures:", "suite: {cases: [Z]}\nfigures:", "suite.cases: unknown case 'Z'"),
        ("figures:", "extends: c.yaml\nfigures:", "extend each other without end"),
        ("figures:", LAUGHS + "figures:", "values once aliases are written out"),
        ("trials: 2", "trials: &x [*x]", "aliases nest deeper"),
        ("trials: 2", "trials: " + "[" * 5000, "nested deeper"),
        ("trials: 2", "#" * 2**20, "larger than the limit"),
        ("trials: 2", "trials: !!python/name:os.getcwd", "is not supported"),
        ("    trials", "\ttrials", "c.yaml: line 3"),
        (GOOD, "", "expected keys"),
    ],
    ids=lambda value: value[:30],
)
def test_refusal_names_the_key(plan, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(GOOD.replace(old, new))


@pytest.mark.parametrize("name", ["a b", "it's", "$(id)", "../up", "<script>", "=1+1", "-x"])
@pytest.mark.parametrize("old", ["  a:", "  f:", "      w:"])
def test_awkward_names_are_refused_by_name(plan, old, name):
    with pytest.raises(InputError, match=re.escape(f"the name {name!r}")):
        plan(GOOD.replace(old, f'{old[:-2]}"{name}":'))


@pytest.mark.parametrize(
    "same",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.replace("\n", "\r\n").encode("utf-16"),
        GOOD.replace("5e4", "50_000").replace("1e-3", "0.001").replace("100}", "0100}") + "\n\n",
        GOOD.replace("trials: 2", "trials: '2'\n    seed: 0"),
        "definitions: [&m {method: sliding, window: 7}]\n"
        + GOOD.replace("method: sliding", "<<: *m"),
    ],
    ids=["bom", "utf16", "numbers", "defaults", "anchors"],
)
def test_spelling_changes_no_key(plan, same):
    assert plan(same).tasks.keys() == plan(GOOD).tasks.keys()


def test_sweeps_cross_and_share_their_work(plan):
    text = GOOD.replace("0.1,", "$g,").replace("1e-3", "0.1 * $g").replace("100}", "$W}")
    swept = plan(text.replace("trials: 2", "trials: 2\n    sweep: {g: [0.01, 0.3], W: [10, 20]}"))
    assert [len(stages(swept, s)) for s in ("sample", "estimate")] == [2, 4]
    alone = plan(GOOD.replace("0.1,", "0.3,").replace("1e-3", "0.03").replace("100}", "20}"))
    assert stages(alone, "estimate")[0].key == stages(swept, "estimate")[-1].key


def test_inheritance_merges_removes_and_restarts(tmp_path):
    (tmp_path / "base.yaml").write_text(GOOD)
    (tmp_path / "mine.yaml").write_text(
        "extends: base.yaml\nfigures: null\nscenarios:\n  a: {trials: 3}\n"
        "  b: {base: a, simulate: {cycles: 500}, estimators: {w: {method: static}}}\n"
    )
    settings = checked(from_files([tmp_path / "mine.yaml"]))
    b = settings.scenarios["b"][0].scenario
    assert (b.trials, b.simulate.cycles, b.simulate.code) == (3, 500, "repetition")
    assert b.estimators == {"w": estimators.Static(method="static")}
    assert settings.config.figures == {}


def test_trials_and_seeds_give_distinct_samples(plan):
    seeds = [
        stages(plan(GOOD.replace("trials: 2", line)), "sample")[0].arguments["seeds"]
        for line in ("trials: 2", "trials: 3", "seed: 1")
    ]
    assert seeds[1][:2] == seeds[0]
    assert len({*seeds[1], *seeds[2]}) == 4


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.name)
def test_shipped_config_is_valid_and_fits_the_schema(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert make_plan(checked(from_files([path]))).targets["all"].publications
    jsonschema.validate(read_yaml(path), reference.schema())


def test_the_command_line_gives_numbers_and_null_as_text(tmp_path):
    (tmp_path / "c.yaml").write_text(GOOD)
    overrides = {"figures": {"f": "null"}, "scenarios": {"a": {"simulate": {"cycles": "2e3"}}}}
    settings = checked(from_command([], overrides, tmp_path / "c.yaml"))
    assert (
        not settings.config.figures and settings.scenarios["a"][0].scenario.simulate.cycles == 2000
    )


def test_keys_that_change_nothing_draw_a_warning(plan):
    idle = GOOD.replace("trials: 2", "bin: 10\n    shot: 3")
    assert [note.split(":")[0] for note in plan(idle).notes] == ["scenarios.a.shot"]
    assert len(plan(idle.replace("method: sliding, window: 100", "")).notes) == 2


def test_a_config_samples_what_it_did_in_release_1(plan):
    assert stages(plan(GOOD), "sample")[0].arguments["seeds"][0] == 112021471641203092


def test_schema_refuses_a_typo():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"scenarios": {"a": {"simulate": {"cycle": 5}}}}, reference.schema())


def test_generated_files_are_current():
    for path, text in reference.generated().items():
        assert (ROOT / path).read_text("utf-8") == text, "run python -m driftdem.pipeline.reference"


@pytest.mark.parametrize("method", ["static", "sliding", "iterative", "relative"])
def test_config_has_each_option_of_a_method_with_its_default(method):
    function = getattr(import_module(f"driftdem.windows.{method}"), method)
    _, *options = inspect.signature(function).parameters.values()
    spec = getattr(estimators, method.title())(method=method)
    assert spec.model_dump(exclude={"method", "pairs_only", "discover"}) == {
        o.name: o.default for o in options
    }


def test_the_suite_has_a_trace_case_if_the_config_names_a_trace(plan):
    def cases(text):
        return {task.arguments["case"] for task in stages(plan(text), "suite_case")}

    Path("t.csv").write_text("time,value\n0,1\n1,2\n2,1\n")
    assert cases(GOOD + "suite: {trace: {file: t.csv}}\n") - cases(GOOD) == {"trace"}
