import codecs
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import jsonschema
import pytest

from driftdem.errors import InputError
from driftdem.figures.catalogue import PLOTS as CATALOGUE
from driftdem.pipeline import reference
from driftdem.pipeline.config import estimators
from driftdem.pipeline.config.checks import checked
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
RECORD = "  b: {record: {dem: m.dem, events: e.01}, %s}\nfigures:"
OPTIONS = [
    ("estimators: [x]", "f.options.estimators: the plot needs the estimator 'x'"),
    ("edges: [D0 D7]", "f.options.edges: scenario a has no edge 'D0 D7'"),
    ("edges: [hyperedge]", "f.options.edges: scenario a has no edge 'hyperedge'"),
    ("start: 6e4", "f.options.start: must come before the end"),
]
PLOTS = [
    ("logical", "f.scenarios: the plot needs logical error rates"),
    ("mismatch", "f.scenarios: the plot needs a sweep of the window"),
    ("edge_kinds", "f.options.kinds: scenario a has no edge 'diagonal'"),
    ("accuracy, options: {x: W}", "f.options.x: the plot needs a sweep of 'W'"),
    ("faults, options: {estimator: x}", "f.options.estimator: the plot needs the estimator"),
    ("claims, options: {figures: {a: 12}}", "f.options.figures.a: Input should be"),
    ("claims, options: {figures: {}}", "f.options.figures: needs an entry for scenario a"),
    (r"methods, options: {titles: ['$\oops$']}", "f.options.titles.0"),
    ("window_response, options: {divisors: [0]}", "f.options.divisors.0"),
    ("none.py", "figures.f: none.py: No such file"),
]


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.dem").write_text("error(0.1) D0\n")
    Path("e.01").write_text("0\n1\n")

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
        *(("[a]}", f"[a], options: {{{options}}}}}", message) for options, message in OPTIONS),
        *(("plot: rates", f"plot: {plot}", message) for plot, message in PLOTS),
        ("100}", "100, subtract: 50}", "a.estimators.w.subtract: must be longer than the window"),
        ("100}", "100, subtract: 500, correct: true}", "cannot be combined"),
        ("100}", "100, correct: 100}", "estimators.w.window: 100 averages the period 100 away"),
        ("100}", "100, correct: 1.5}", "estimators.w.correct: the period must exceed 2"),
        (
            "figures:",
            RECORD % "estimators: {e: {method: sliding, window: 3}}",
            "b.estimators.e.window: longer",
        ),
        (
            "figures:",
            RECORD % "export: [circuit]",
            "b.export: `circuit` needs a record with a circuit",
        ),
        ("figures:", RECORD % "export: [budget]", "b.export: budget: the model has no observable"),
        ("figures:", RECORD % "export: [truth]", "`truth` applies to `simulate`"),
        ("figures:", RECORD % "shot: 2", "b.shot: the record has the shots 0 to 1"),
        ("figures:", RECORD.replace("e.01", "e.01, axis: rounds") % "", "b.record.axis: the model"),
        (
            "figures:",
            RECORD.replace("e.01", "e.01, post_selected: D9") % "",
            "b.record.post_selected",
        ),
        ("figures:", RECORD % "" + "\n  g: {plot: accuracy, scenarios: b}", "needs the true rates"),
        ("figures:", "samples: none.csv\nfigures:", "samples: none.csv"),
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


def test_the_format_01_needs_no_quotes(plan):
    text = GOOD.replace("figures:", RECORD.replace("e.01", "e.01, format: 01") % "")
    assert stages(plan(text), "record")[0].arguments["options"]["format"] == "01"


def test_a_decoder_may_be_named_by_module_function_and_name(plan):
    logical = "logical: {x: {shots: 9, decoder: 'stimbposd:sinter_decoders:bposd'}}"
    task = stages(plan(GOOD.replace("trials: 2", logical)), "logical")[0]
    assert "stimbposd" in json.loads(task.recipe)["libraries"]


def test_exports_and_jobs_are_named_by_the_values_that_they_depend_on(plan):
    def swept(values):
        sweep = f"export: [rates]\n    sweep: {{W: {values}, g: [0.1, [0.1, 0.01]]}}"
        return plan(
            GOOD.replace("100}", "$W}")
            .replace("[0.1, {kind: sine, amplitude: 1e-3, period: 1e4}]", "$g")
            .replace("trials: 2", sweep)
        )

    def exports(made):
        return {copy: one.entry for one in made.publications for copy in one.files.values()}

    first, later = exports(swept([10, 20])), exports(made := swept([5, 10, 20, 20]))
    assert first["exports/a/W=10,g=0.1/w.parquet"] == first["exports/a/point1/w.parquet"]
    named = {copy: entry for copy, entry in first.items() if "W=" in copy}
    assert len(named) == 4 and named.items() <= later.items()
    assert stages(made, "sample")[0].label == "scenarios.a, g = 0.1"
    assert stages(made, "estimate")[0].label == "scenarios.a, W = 5, g = 0.1, w"


def test_the_catalogue_gives_each_plot_the_options_that_it_takes():
    for plot in CATALOGUE.values():
        _, *options = inspect.signature(import_module(plot.module).draw).parameters
        assert options == list(plot.model_fields)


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
