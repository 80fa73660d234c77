"""What the Snakefile calls: the plan of a config, its state in the store, and the closing lines.

Any command may read the Snakefile while a workflow runs. So nothing here deletes a file or changes
one: what the jobs are told goes into files that are named after their content.
"""

import json
import os
import pickle
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Container
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import driftdem
from driftdem.errors import InputError
from driftdem.files.output import atomic
from driftdem.pipeline.config.written import Written
from driftdem.pipeline.copies import CHECKED_BYTES
from driftdem.pipeline.planner.plan import Plan
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.digests import file_digest, input_digest, text_digest

JOBS = Path(".snakemake/jobs")
_PLANS = Path(".snakemake/plans")
_KEPT_PLANS = 8
_LONGEST_NAME = 120  # with a key and a suffix, it must fit in a file name
_NAMED = 3  # files of a folder in the closing lines; the rest are counted


def plan_of(written: Written, **options: Any) -> Plan:
    """The plan of a config, with `make_plan`'s options.

    Planning takes longer than a run with nothing to do, so the last few plans are kept. One serves
    again if nothing that it follows from has changed.
    """
    stamp = [written._replace(source=""), options, _code(), _installed()]
    kept = _PLANS / text_digest(ascii(stamp))
    with suppress(OSError, InputError, EOFError, pickle.UnpicklingError):
        plan: Plan = pickle.loads(kept.read_bytes())
        if all(input_digest(Path(name)) == sha for name, sha in plan.files.items()):
            return plan

    from driftdem.pipeline.config.checks import checked
    from driftdem.pipeline.planner.targets import make_plan

    _PLANS.mkdir(parents=True, exist_ok=True)
    settings = checked(written)
    plan = make_plan(settings, **options)
    # No digest would notice a new folder among the validation's data, or a mended sample sheet.
    if not settings.config.validation.data and not settings.notes:
        with atomic(kept) as temporary:
            temporary.write_bytes(pickle.dumps(plan))
        with suppress(OSError):  # another command may be doing the same
            for old in sorted(_PLANS.glob("[!.]*"), key=os.path.getmtime)[:-_KEPT_PLANS]:
                old.unlink()
    return plan


def damaged(plan: Plan) -> dict[str, str]:
    """The entries that are not as they were written, each with the reason."""
    found = {}
    for task in plan.tasks.values():
        try:
            if (plan.store / task.entry / entry.MANIFEST).exists():
                entry.check(plan.store / task.entry, up_to=CHECKED_BYTES)
        except InputError as error:
            found[task.entry] = f"Damaged, and will not be used: {error}"
    return found


def job_names(plan: Plan, unusable: Container[str]) -> dict[str, str]:
    """For each entry, the name of the job that made it or will make it.

    Snakemake takes the empty file `NAME.done` in an entry for its job's output, which is how its
    graphs and logs get their names. A finished entry keeps the name under which it was made, so
    that renaming reruns nothing. Any other gets a name that is not there yet, so that its job runs.
    """
    names = {}
    for task in plan.tasks.values():
        folder = plan.store / task.entry
        done = sorted(file.stem for file in folder.glob(f"*{entry.DONE}"))
        name = _file_name(task.label)
        if done and (folder / entry.MANIFEST).exists() and task.entry not in unusable:
            name = name if name in done else done[0]
        else:
            while name in done:
                name += "+again"
        names[task.entry] = name
    return names


def listing(plan: Plan) -> dict[str, Any]:
    """What the jobs that copy and withdraw are told: see copies.py."""
    current = {one.receipt.name: asdict(one) for one in plan.publications}
    return {"store": str(plan.store), "current": {**current, plan.withdrawn.name: None}}


def job_file(value: Any, *, write: bool = True) -> Path:
    """A JSON file that holds `value`, so that no job need read the config."""
    text = json.dumps(value)
    file = JOBS / f"{text_digest(text)[:16]}.json"
    if write and not file.exists():
        JOBS.mkdir(parents=True, exist_ok=True)
        with atomic(file) as temporary:
            temporary.write_text(text)
    return file


def import_folder() -> Path:
    """A folder from which another Python can import this driftdem, and none of our libraries."""
    package = Path(driftdem.__file__).resolve().parent
    folder = JOBS.resolve() / f"package-{text_digest(ascii(package))[:16]}"
    if not (folder / "driftdem").is_symlink():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            (folder / "driftdem").symlink_to(package)
    return folder


def closing_words(plan: Plan, *, since: float) -> str:
    """The few lines that end a run: what was made, and where."""

    def is_new(file: Path) -> bool:
        return file.exists() and file.stat().st_mtime >= since

    tasks = plan.tasks.values()
    made = Counter(task.stage for task in tasks if is_new(plan.store / task.entry / entry.MANIFEST))
    stages = ", ".join(f"{count} {stage}" for stage, count in made.items()) or "nothing"
    lines = [f"Computed: {stages} (in {plan.store})"]
    folders = defaultdict(list)
    for publication in plan.publications:
        if is_new(receipt := plan.results / publication.receipt):
            for copy in json.loads(receipt.read_text()):
                folder, _, name = copy.partition("/")
                folders[folder].append(name)
    for folder, names in sorted(folders.items()):
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        lines.append(f"Wrote in {plan.results / folder}: {', '.join(names[:_NAMED])}{more}")
    logs = plan.results / "logs"
    printed = (log.read_text(errors="replace") for log in logs.rglob("*.log") if is_new(log))
    warned = sum(bool(re.search("^warning: ", text, re.MULTILINE)) for text in printed)
    if warned:
        lines.append(f"Warnings from {warned} of the jobs are above, and in {logs}")
    return "\n".join(lines)


def _file_name(label: str) -> str:
    """Such as `level+g=0.01+relative`. A comma would break a job's submission to a cluster."""
    parts = re.sub(r"^(scenarios|figures)\.", "", label).replace(" = ", "=").split(", ")
    name = "+".join(re.sub(r"[^A-Za-z0-9_.=-]+", "_", part) for part in parts)
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}..{name[-half:]}"


def _code() -> list[tuple[str, str]]:
    root = Path(driftdem.__file__).parent
    return [(str(file.relative_to(root)), file_digest(file)) for file in sorted(root.rglob("*.py"))]


def _installed() -> list[str]:
    """Python's version, and the folders whose names hold the version of each library."""
    names = (name for path in sys.path if os.path.isdir(path) for name in os.listdir(path))
    return [sys.version, *sorted(name for name in names if name.endswith("-info"))]
