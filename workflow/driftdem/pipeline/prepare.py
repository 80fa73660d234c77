"""What happens between making a plan and running its jobs."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.files.output import atomic
from driftdem.pipeline import job, publish
from driftdem.pipeline.plan import Plan
from driftdem.pipeline.release1 import PlanView
from driftdem.pipeline.store import entry

# Longer files are read in full only by the jobs that use them, so that a run starts at once.
_CHECKED_BYTES = 2**22


def start(plan: Plan, *, dry: bool) -> list[str]:
    """Discard damaged entries and tell the jobs what to do, unless `dry`. Returns warnings."""
    problems = [f"Damaged, and will not be used: {one}" for one in _damaged(plan, discard=not dry)]
    if not dry:
        _write_jobs(plan)
    return plan.notes + problems


def _damaged(plan: Plan, *, discard: bool) -> list[str]:
    found = []
    for task in plan.tasks.values():
        folder = plan.store / task.entry
        try:
            if (folder / entry.MANIFEST).exists():
                entry.check(folder, up_to=_CHECKED_BYTES)
        except InputError as error:
            found.append(str(error))
            if discard:
                entry.discard(folder)
    return found


def _write_jobs(plan: Plan) -> None:
    """In files, so that no job need read the config."""
    job.JOBS.mkdir(parents=True, exist_ok=True)
    for key, task in plan.tasks.items():
        _write(job.JOBS / f"{key}.json", vars(task))
    current = {one.receipt.name: asdict(one) for one in plan.publications}
    listed = {"store": str(plan.store), "current": {**current, plan.withdrawn.name: None}}
    _write(publish.listing(plan.results), listed)


def _write(file: Path, value: Any) -> None:
    text = json.dumps(value)
    if not file.exists() or file.read_text() != text:
        with atomic(file) as temporary:
            temporary.write_text(text)


# The rest is for release 1's rules: see release1.py.

JOBS = job.JOBS / "release1"  # the path of each task's manifest, under its key


def damaged(view: PlanView, *, discard: bool) -> list[str]:
    return _damaged(view.plan, discard=discard)


def write_jobs(view: PlanView) -> None:
    JOBS.mkdir(parents=True, exist_ok=True)
    _write_jobs(view.plan)
    for key, task in view.tasks.items():
        _write(JOBS / f"{key}.json", str(task.folder(view.store) / entry.MANIFEST))
