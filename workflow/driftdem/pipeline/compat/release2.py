"""For release 2's rules. They have no rule `correlators`, and a manifest is each job's output."""

import json
import os
from pathlib import Path

from driftdem.errors import InputError
from driftdem.files.output import atomic
from driftdem.pipeline import launch
from driftdem.pipeline.config.written import Written
from driftdem.pipeline.planner.plan import Plan
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.digests import text_digest
from driftdem.pipeline.store.task import Task

# Their commands cannot name a plan's listing. The jobs that copy run beside Snakemake, and inherit
# this variable from it, with a suffix for the folder of results.
LISTING = "DRIFTDEM_LISTING_"
_RULES = {"sample", "record", "estimate", "logical", "decode", "summary", "export", "plot"}
_RULES |= {"suite_case", "suite_plot", "measure"}


def plan_of(written: Written, release: int = 2) -> Plan:
    if written.shared:  # then `samples` was the other workflow's key
        written = written._replace(keys={k: v for k, v in written.keys.items() if k != "samples"})
    plan = launch.plan_of(written, stored_counts=False)
    for task in plan.tasks.values():
        if task.stage not in _RULES:
            raise no_rule(task.label, f"`{task.stage}`", release)
    return plan


def no_rule(where: str, what: str, release: int) -> InputError:
    return InputError(
        f"{where}: this folder's rules are release {release}'s, and have none for {what}. "
        "Run `driftdem init` afresh in a new folder, and copy your configs there."
    )


def start(plan: Plan, *, dry: bool) -> list[str]:
    """Discard damaged entries and tell the jobs what to do, unless `dry`. Returns warnings."""
    problems = damaged(plan, discard=not dry)
    if not dry:
        write_jobs(plan)
    return plan.notes + problems


def damaged(plan: Plan, *, discard: bool) -> list[str]:
    found = launch.damaged(plan)
    for name in found if discard else ():
        entry.discard(plan.store / name)
    return list(found.values())


def write_jobs(plan: Plan) -> None:
    os.environ[listing_variable(plan.results)] = str(launch.job_file(launch.listing(plan)))
    for key, task in plan.tasks.items():
        write_json(launch.JOBS / f"{key}.json", vars(task))


def listing_variable(results: Path) -> str:
    return LISTING + text_digest(ascii(str(results.resolve())))[:16]


def write_json(file: Path, value: object) -> None:
    text = json.dumps(value)
    if not file.exists() or file.read_text() != text:
        with atomic(file) as temporary:
            temporary.write_text(text)


def job_of(argument: Path) -> tuple[Task, Path]:
    """A job's task and store. Its one argument is a manifest, or in release 1 a file naming one."""
    manifest = Path(json.loads(argument.read_text())) if argument.suffix == ".json" else argument
    described = json.loads((launch.JOBS / f"{manifest.parent.name}.json").read_text())
    return Task(**described), manifest.parents[2]
