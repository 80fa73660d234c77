"""A campaign as tasks of the store, for the workflow's `samples` and for `driftdem campaign`."""

import ctypes
import gc
import io
import json
import os
import re
import shutil
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from driftdem.campaign.samples import Run, from_folders, read_sheet
from driftdem.errors import DataWarning, InputError, collected_warnings, prefixed
from driftdem.estimation.methods import Method
from driftdem.events.folder import experiment_folder
from driftdem.files.output import Pathlike, atomic
from driftdem.pipeline import decoders, job
from driftdem.pipeline.config.estimators import Auto
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.task import Task
from driftdem.progress import progress
from driftdem.threads import cores, forked

Add = Callable[..., Task]  # (stage, uses, label=, **arguments)
FILES = ("runs.csv", "summary.json", "report.html")
STORE = ".store"  # in the folder of results


def run_campaign(
    folders: Pathlike | Sequence[Pathlike] = (),
    *,
    samples: Pathlike | None = None,
    out: Pathlike,
    decoder: str = "matching",
) -> dict[str, Any]:
    """Estimate and decode every run, and write runs.csv, summary.json and report.html in `out`.

    The runs are experiment `folders`, or the rows of the sheet `samples`. Each run's results are
    kept in `out`, so a second call computes only what is new. Returns the content of summary.json;
    its `left_out` names the runs that could not be used. See docs/campaign.md.
    """
    folders = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    if bool(folders) == bool(samples):
        raise InputError("give either experiment folders or a sample sheet")
    _check_decoder(decoder)
    runs = read_sheet(samples) if samples else from_folders(folders)
    _check_out(out := Path(out), samples)
    chains: dict[str, list[Task]] = {}
    for index, run in enumerate(runs):
        try:
            chains[run.name] = _run_tasks(run, decoder, _task, chains)
        except InputError as error:
            runs[index] = replace(run, problem=str(error))
    problems = _compute(chains, out / STORE)
    runs = [replace(run, problem=problems.get(run.name, run.problem)) for run in runs]
    if all(run.problem for run in runs):
        raise InputError(f"no run can be used; {runs[0].name}: {runs[0].problem}")

    summary = _summary_task(runs, chains, decoder, _task)
    if not _is_stored(summary, out / STORE):
        job.run(summary, out / STORE)
    for name in FILES:
        _copy(out / STORE / summary.entry / name, out / name)
    usable = {run.name: chains[run.name][1] for run in runs if not run.problem}
    _copy_rates(usable, out)
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))


def campaign_tasks(sheet: Path, decoder: str, add: Add) -> Task:
    """Add the tasks of a sheet's runs to a plan. Returns the last, whose entry has the `FILES`."""
    runs = read_sheet(sheet)
    chains: dict[str, list[Task]] = {}
    for run in runs:
        with prefixed(f"{sheet}: run {run.name}: "):
            chains[run.name] = _run_tasks(run, decoder, add, chains)
    return _summary_task(runs, chains, decoder, add)


def _task(stage: str, uses: tuple[str, ...] = (), label: str = "", **arguments: Any) -> Task:
    return Task.of(stage, arguments, uses, label)


def _run_tasks(run: Run, decoder: str, add: Add, earlier: dict[str, list[Task]]) -> list[Task]:
    """Read, estimate, analyse. No label is in a key, so relabelling a run recomputes nothing."""
    if run.problem:
        raise InputError(run.problem)
    add, files = partial(add, label=f"run {run.name}"), run.files
    circuit = files.get("circuit")
    if not circuit and "dem" not in files:
        circuit = experiment_folder(files["folder"]).circuit
    options = {
        "format": None,
        "appended_observables": False,
        "measurements": "measurements" in files,
        "sweep": [files[key] for key in files.keys() & {"sweep_bits"}],
        "sweep_format": None,
        "observables": [files[key] for key in files.keys() & {"flips"}],
        "observables_format": None,
    }
    paths = [files[key] for key in files.keys() & {"folder", "events", "measurements"}]
    record = add("record", (), circuit=circuit, dem=files.get("dem"), paths=paths, options=options)
    for name, chain in earlier.items():
        if chain[0].key == record.key:
            raise InputError(f"its files are the same as those of {name}")
    settings = {**Auto.model_validate({}).model_dump(), "axis": None}
    rates = add("estimate", Method("auto").modules(), events=[record], trials=1, options=settings)
    analysis = add(
        "campaign_run", decoders.packages(decoder), record=record, rates=rates, decoder=decoder
    )
    return [record, rates, analysis]


def _summary_task(runs: list[Run], chains: dict[str, list[Task]], decoder: str, add: Add) -> Task:
    listed = [
        {"name": run.name, "labels": run.labels, "problem": run.problem}
        | {"entry": None if run.problem else chains[run.name][-1]}
        for run in runs
    ]
    return add("campaign", (), label="the campaign", runs=listed, decoder=decoder)


def _check_decoder(decoder: str) -> None:
    if not isinstance(decoder, str):
        raise InputError(f"the decoder is {decoder!r}; a campaign takes a decoder's name")
    decoders.check_name(decoder)


def _check_out(out: Path, samples: Pathlike | None) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file; name a folder for the results")
    for name in FILES:
        if samples and (out / name).exists() and (out / name).samefile(samples):
            raise InputError(f"{out / name}: is the sample sheet, and would be overwritten")


def _is_stored(task: Task, store: Path) -> bool:
    try:
        entry.require(store / task.entry)
    except InputError:
        return False
    return True


def _compute(chains: dict[str, list[Task]], store: Path) -> dict[str, str]:
    """Fill the entries that are missing, a run to each core. Returns why any run failed."""
    waiting = [
        name for name, chain in chains.items() if not all(_is_stored(t, store) for t in chain[1:])
    ]
    # The first run is computed before any process is forked, so the smallest goes first.
    waiting.sort(key=lambda name: _size(chains[name][0]))
    waiting[1:] = reversed(waiting[1:])
    parent, threads = os.getpid(), max(cores() // max(len(waiting) - 1, 1), 1)

    def work(name: str) -> tuple[str, str | None, list[str]]:
        if os.getpid() != parent:
            os.environ["OMP_NUM_THREADS"] = str(threads)
        outcome = _attempt(chains[name], store)
        _release_memory()
        return name, *outcome

    problems = {}
    for name, problem, notes in progress(forked(work, waiting), "runs", len(waiting)):
        if problem:
            problems[name] = problem
        for note in notes:
            warnings.warn(f"run {name}: {note}", DataWarning, stacklevel=3)
    return problems


def _release_memory() -> None:
    """Drop what the package's caches hold of the last run, so that the next does not add to it."""
    for name, module in list(sys.modules.items()):
        for value in list(vars(module).values()) if name.startswith("driftdem.") else ():
            if hasattr(value, "cache_parameters") and value.cache_parameters()["maxsize"]:
                value.cache_clear()
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)  # glibc keeps freed pages otherwise


def _size(record: Task) -> int:
    paths = map(Path, record.files)
    files = (x for path in paths for x in (path.iterdir() if path.is_dir() else [path]))
    return sum(file.stat().st_size for file in files if file.is_file())


def _attempt(chain: list[Task], store: Path) -> tuple[str | None, list[str]]:
    """What stopped a run, and the warnings about its files. The others stay in its rates."""
    notes: list[str] = []
    try:
        for task in chain:
            if not _is_stored(task, store):
                # Without a terminal, a stage draws no progress bar across the campaign's.
                with redirect_stderr(io.StringIO()), collected_warnings() as found:
                    job.run(task, store)
                notes += map(str, found if task is chain[0] else [])
    except InputError as error:
        return str(error), notes
    except OSError:
        raise  # a full disk is not the fault of this run
    except Exception as error:
        return f"the analysis failed with {type(error).__name__}: {error}", notes
    return None, notes


def _copy_rates(estimates: dict[str, Task], out: Path) -> None:
    """Each run's rates under its name, for `report`, `compare` and `transfer`."""
    (out / "rates").mkdir(exist_ok=True)
    taken: set[str] = set()
    for name, task in estimates.items():
        stem = re.sub(r"[^\w+-]+", "_", name)[-60:].lstrip("-")
        if not stem or stem.casefold() in taken:
            stem = f"{stem}_{task.key[:8]}"
        taken.add(stem.casefold())
        _copy(out / STORE / task.entry / "0.parquet", out / "rates" / f"{stem}.parquet")


def _copy(source: Path, target: Path) -> None:
    with atomic(target) as temporary:
        shutil.copyfile(source, temporary)
