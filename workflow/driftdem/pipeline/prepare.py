"""What happens between making a plan and running its jobs."""

import json
from pathlib import Path

from driftdem.errors import InputError
from driftdem.files.atomic import atomic
from driftdem.pipeline.plan import Plan
from driftdem.pipeline.store import entry

JOBS = Path(".snakemake/jobs")
# Longer files are read in full only by the jobs that use them, so that a run starts at once.
_CHECKED_BYTES = 2**22


def damaged(plan: Plan, *, discard: bool) -> list[str]:
    """Say what is wrong with each of the plan's entries that fails its check."""
    found = []
    for task in plan.tasks.values():
        folder = task.folder(plan.store)
        try:
            if (folder / entry.MANIFEST).exists():
                entry.check(folder, up_to=_CHECKED_BYTES)
        except InputError as error:
            found.append(str(error))
            if discard:
                entry.discard(folder)
    return found


def write_jobs(plan: Plan) -> None:
    """Describe each task in a file, so that its job need not read the config."""
    JOBS.mkdir(parents=True, exist_ok=True)
    for key, task in plan.tasks.items():
        text = json.dumps({"label": plan.labels[key], **task.job(plan.store)}, indent=1)
        file = JOBS / f"{key}.json"
        if not file.exists() or file.read_text() != text:
            with atomic(file) as temporary:
                temporary.write_text(text)
