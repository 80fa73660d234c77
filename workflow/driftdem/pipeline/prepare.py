"""What happens between making a plan and running its jobs."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.files.atomic import atomic
from driftdem.pipeline import job, publish
from driftdem.pipeline.plan import Plan
from driftdem.pipeline.store import entry

# Longer files are read in full only by the jobs that use them, so that a run starts at once.
_CHECKED_BYTES = 2**22


def start(plan: Plan, *, dry: bool) -> list[str]:
    """Discard damaged entries and tell the jobs what to do, unless `dry`. Returns warnings."""
    problems = list(plan.notes)
    for task in plan.tasks.values():
        folder = plan.store / task.entry
        try:
            if (folder / entry.MANIFEST).exists():
                entry.check(folder, up_to=_CHECKED_BYTES)
        except InputError as error:
            problems.append(f"Damaged, and will not be used: {error}")
            if not dry:
                entry.discard(folder)
    if not dry:
        # In files, so that no job need read the config.
        job.JOBS.mkdir(parents=True, exist_ok=True)
        for key, task in plan.tasks.items():
            _write(job.JOBS / f"{key}.json", vars(task))
        current = {one.receipt.name: asdict(one) for one in plan.publications}
        listed = {"store": str(plan.store), "current": {**current, plan.withdrawn.name: None}}
        _write(publish.listing(plan.results), listed)
    return problems


def _write(file: Path, value: Any) -> None:
    text = json.dumps(value)
    if not file.exists() or file.read_text() != text:
        with atomic(file) as temporary:
            temporary.write_text(text)
