"""Today's public names and their reference. tests/compat holds them to older releases."""

import doctest
import inspect
import re
from pathlib import Path

import numba
import pytest

import driftdem
from driftdem.compiled import kernel

ROOT = Path(__file__).parents[1]
SIGNATURES = {
    "budget": "(rates, *, decoder='matching', effort=1.0)",
    "compare": "(rates, to, *, decoder='matching', effort=1.0)",
    "estimate": "(model, events, *, method='auto', window=None, axis=None, causal=False, "
    "pairs_only=False, discover=False, post_selected=(), prior=None, bin=None, **options)",
    "failures": "(predicted, actual)",
    "findings": "(rates)",
    "init": "(folder)",
    "load_rates": "(path)",
    "post_selection": "(predicted, actual, p_wrong, kept=None)",
    "predict": "(rates, events, *, decoder='matching', shot=None, return_confidence=False)",
    "read_events": "(paths, model, *, format=None, appended_observables=False, measurements=False, "
    "sweep=(), sweep_format=None, observables=(), observables_format=None)",
    "report": "(rates, *, failed=None, clock=None)",
    "run_campaign": "(folders=(), *, samples=None, out, decoder='matching')",
    "save_rates": "(rates, path, meta=None)",
    "to_circuit": "(rates, shot=None)",
    "to_dem": "(rates, shot=None)",
    "transfer": "(rates, circuit)",
    "Tracker": "(model, *, axis)",
}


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


def test_kernels_run_where_their_code_cannot_be_kept():
    """Numba has no folder for a function without a file, as for a read-only install and no home."""
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(eval("lambda x: x + 1"))
    assert kernel(eval("lambda x: x + 1"))(1) == 2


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
