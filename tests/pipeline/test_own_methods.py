"""A researcher's own estimator, plot, drift signal and decoder."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import driftdem
from driftdem.errors import InputError
from driftdem.pipeline.config.strict_yaml import read_yaml

ROOT = Path(__file__).parents[2]
FILES = {
    "wave.py": "import numpy as np\ndef signal(t, *, size):\n    return size * np.cos(t / 300)\n",
    "mine.py": "from helper import MEMORY\nimport ema\ndef estimate(data):\n"
    "    return ema.estimate(data, memory=MEMORY)\n",
    "helper.py": "MEMORY = 50\n",
    "decoder.py": "import sinter\ndef sinter_decoders():\n"
    "    return {'a': sinter.BUILT_IN_DECODERS['pymatching']}\n",
    "figure.py": "from matplotlib.figure import Figure\ndef draw(runs, *, name):\n"
    "    return Figure((1, 1)), runs[0].summary(name)\n",
}
pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "config/examples/ema.py", ".")
    for name, text in FILES.items():
        Path(name).write_text(text)
    wave = {"kind": "python", "file": "wave.py", "options": {"size": 0.04}}
    scenario = {
        "simulate": {"code": "repetition", "cycles": 2000, "shots": 60},
        "estimators": {"mine": {"file": "mine.py"}, "ours": {"method": "static"}},
        "logical": {"b": {"cycles": 6, "shots": 200, "decoder": "decoder.py"}},
        "export": ["rates", "truth"],
    }
    scenario["simulate"]["noise"] = {"all": [0.05, wave]}
    figure = {"plot": "figure.py", "scenarios": "s", "options": {"name": "b"}}
    return {"scenarios": {"s": scenario}, "figures": {"f": figure}}


def test_own_files_run_and_an_edit_reruns_only_what_follows(config, workflow):
    drawn = {"summary": 1, "plot": 1}
    everything = {"sample": 1, "truth": 1, "correlators": 1, "estimate": 2, "logical": 3, **drawn}
    assert workflow.run(config) == everything
    truth, mine, ours = (
        driftdem.load_rates(workflow[f"exports/s/{name}.parquet"])
        for name in ("truth", "mine", "ours")
    )
    t = np.arange(100, 1990)
    true = truth.p[truth.row(t)].mean(axis=1)
    assert np.corrcoef(true, np.cos(t / 300))[0, 1] > 0.999
    errors = [np.std(rates.p[rates.row(t)].mean(axis=1) - true) for rates in (mine, ours)]
    assert errors[0] < errors[1] / 3
    assert set(pd.read_csv(workflow["tables/f.csv"]).model) == {"true", "static", "mine", "ours"}

    for file, jobs in [
        ("figure.py", {"plot": 1}),
        ("helper.py", {"estimate": 1, "logical": 1, **drawn}),
        ("decoder.py", {"logical": 3, **drawn}),
        ("wave.py", everything),
    ]:
        Path(file).write_text(FILES[file] + "# edited\n")
        assert workflow.run(config) == jobs


@pytest.mark.parametrize(
    ("file", "body", "message"),
    [
        ("mine.py", "return 1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("mine.py", "return None", "mine.py: estimate returned None"),
        ("mine.py", "return data.odd[:5, :2]", r"mine.py: .* of shape \(5, 2\)"),
        ("mine.py", "return [float('nan')] * len(data.mechanisms)", "mine.py: .* nan among its"),
        ("mine.py", "return data.events", "mine.py, line 2: .* `events: true`"),
        ("mine.py", "return (", "mine.py, line 2: SyntaxError"),
        ("wave.py", "return data[:3]", "wave.py: signal must return a finite number"),
        ("wave.py", "return __import__('time').time_ns() * 1e-22 % 1e-4", "wave.py: .* seed"),
        ("decoder.py", "return 3", "decoder.py: sinter_decoders returned 3"),
        ("figure.py", "return 3", "figure.py: draw returned 3"),
    ],
)
def test_a_wrong_result_or_an_exception_names_the_file(config, workflow, file, body, message):
    name = {"mine.py": "estimate", "wave.py": "signal", "figure.py": "draw"}.get(file)
    head = f"def {name}(data, **options):" if name else "def sinter_decoders():"
    Path(file).write_text(f"{head}\n    {body}\n")
    if file == "figure.py":
        config = {"figures": {"f": {"plot": file}}}
    with pytest.raises(InputError, match=message):
        workflow.run(config)


def test_an_option_that_the_function_lacks_is_refused_before_any_job(config, workflow):
    config["scenarios"]["s"]["estimators"]["mine"]["options"] = {"memroy": 3}
    with pytest.raises(InputError, match=r"estimators\.mine: mine\.py: cannot call .*'memroy'"):
        workflow.plan(config)


def test_an_estimator_may_read_the_events_and_return_rates(config, workflow):
    Path("mine.py").write_text(
        "import driftdem\ndef estimate(data):\n"
        "    return driftdem.estimate(data.model, data.events, method='static')\n"
    )
    scenario = config["scenarios"]["s"] | {"logical": {}}
    scenario["estimators"]["mine"]["events"] = True
    workflow.run({"scenarios": {"s": scenario}})
    mine, ours = (pd.read_parquet(workflow[f"exports/s/{x}.parquet"]) for x in ("mine", "ours"))
    assert mine.equals(ours)


def test_without_standard_errors_no_interval_is_stated(config, workflow):
    Path("mine.py").write_text(
        "def estimate(data):\n    return data.invert(data.odd.sum(0), data.samples.sum())[0]\n"
    )
    scenario = config["scenarios"]["s"] | {"logical": {}}
    workflow.run({"scenarios": {"s": scenario}})
    mine, ours = (pd.read_parquet(workflow[f"exports/s/{x}.parquet"]) for x in ("mine", "ours"))
    assert mine.p.tolist() == pytest.approx(ours.p.tolist()) and not mine.stderr.any()
    with pytest.raises(InputError, match=r"mine\.py: returns no standard errors"):
        workflow.run({"scenarios": {"s": scenario | {"export": ["budget"]}}})


def test_the_example_is_scored_in_the_suite(workflow, monkeypatch):
    monkeypatch.chdir(ROOT)
    suite = read_yaml(Path("config/examples/own_method.yaml"))["suite"]
    workflow.run({"suite": suite | {"cases": ["A"], "methods": ["mean"]}}, "suite")
    ratio = pd.read_csv(workflow["tables/suite.csv"]).set_index("model")
    assert ratio.coverage["ema"] > 0.5
    assert 0.95 < ratio.ratio["ema"] < ratio.ratio_low["mean"]
