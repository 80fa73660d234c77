"""The promises to users: these names, signatures and stored files keep working."""

import doctest
import inspect
import re
from pathlib import Path

import numba
import numpy as np
import pytest
import stim

import driftdem
from driftdem.compat.counts import load_counts
from driftdem.compiled import kernel
from driftdem.windows.static import static

ROOT = Path(__file__).parents[1]
FORMAT_1 = Path(__file__).parent / "fixtures" / "format1"
SIGNATURES = {
    "budget": "(rates, *, effort=1.0)",
    "estimate": "(model, events, *, method='auto', window=None, axis=None, causal=False, "
    "pairs_only=False, discover=False, bin=None, **options)",
    "failures": "(predicted, actual)",
    "findings": "(rates)",
    "init": "(folder)",
    "load_rates": "(path)",
    "predict": "(rates, events, *, decoder='matching', shot=None)",
    "read_events": "(paths, model, *, format=None, appended_observables=False, measurements=False, "
    "sweep=(), sweep_format=None, observables=(), observables_format=None)",
    "report": "(rates, *, failed=None, clock=None)",
    "run_campaign": "(folders=(), *, samples=None, out, decoder='matching')",
    "save_rates": "(rates, path, meta=None)",
    "to_circuit": "(rates, shot=None)",
    "to_dem": "(rates, shot=None)",
    "Tracker": "(model, *, axis)",
}


def assert_as_kept(dem, name, atol):
    """The same lines as release 1 wrote, in any order."""
    kept = stim.DetectorErrorModel.from_file(FORMAT_1 / f"{name}.dem")
    ours, theirs = (
        sorted((str(e.targets_copy()), e.type, e.args_copy()) for e in model.flattened())
        for model in (dem, kept)
    )
    assert ours == [(*line[:2], pytest.approx(line[2], abs=atol)) for line in theirs]


def test_the_public_names_and_signatures_are_pinned():
    assert set(driftdem.__all__) == {*SIGNATURES, "Rates", "InputError", "DataWarning"}
    for name, expected in SIGNATURES.items():
        parameters = inspect.signature(getattr(driftdem, name)).parameters.values()
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
        assert str(bare) == expected


def test_the_reference_names_them_all_and_its_examples_run(tmp_path, monkeypatch):
    page = ROOT / "docs" / "api.md"
    assert [name for name in driftdem.__all__ if f"`{name}" not in page.read_text()] == []
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(page), module_relative=False)
    assert (failed, attempted > 20) == (0, True)


def test_the_examples_of_release_1_still_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = str(ROOT / "tests" / "release1_examples.txt")
    assert doctest.testfile(examples, module_relative=False) == (0, 27)


@pytest.mark.parametrize("axis", ["rounds", "shots"])
def test_rates_of_format_1_open_whole(axis):
    rates = driftdem.load_rates(FORMAT_1 / f"rates_{axis}.parquet")
    assert_as_kept(driftdem.to_dem(rates, 0), f"rates_{axis}", 1e-9)
    assert (rates.axis, rates.info["method"], rates.info["window"]) == (axis, "sliding", 100)
    assert rates.stderr.shape == rates.p.shape
    assert driftdem.findings(rates)["drift"]


def test_a_tracker_of_format_1_goes_on_as_it_would_have():
    tracker = driftdem.Tracker.load(FORMAT_1 / "tracker.parquet")
    tracker.update(np.arange(300 * 8).reshape(300, 8) % 23 == 0)
    assert tracker.time == 2400
    assert_as_kept(tracker.dem(), "tracker", 1e-4)


def test_counts_of_format_1_give_the_same_rates():
    dem = driftdem.to_dem(static(load_counts(FORMAT_1 / "counts.parquet")))
    assert_as_kept(dem, "counts", 1e-6)


def test_kernels_run_where_their_code_cannot_be_kept():
    """Numba has no folder for a function without a file, as for a read-only install and no home."""
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(eval("lambda x: x + 1"))
    assert kernel(eval("lambda x: x + 1"))(1) == 2
    package = Path(driftdem.__file__).parent
    caching = [path.name for path in package.rglob("*.py") if "cache=True" in path.read_text()]
    assert caching == ["compiled.py"]


def test_every_link_in_the_docs_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            anchors = {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
