"""For release 1's rules, which read the plan through `Plan(load(...))`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from driftdem.pipeline import copies, launch
from driftdem.pipeline.compat import release2
from driftdem.pipeline.config.written import from_command
from driftdem.pipeline.planner.plan import RECEIPTS, Plan, Publication, Target
from driftdem.pipeline.store.entry import MANIFEST
from driftdem.pipeline.store.task import Task

JOBS = launch.JOBS / "release1"  # the path of each task's manifest, under its key
# Each kind of export had a rule, and so a folder in the store, of its own.
_EXPORT_RULES = {"findings": "findings", "report": "html"}


class TaskView(NamedTuple):
    stage: str
    key: str
    recipe: str
    inputs: dict[str, "TaskView"]

    def folder(self, store: Path) -> Path:
        return store / self.stage / self.key


class PublicationView(NamedTuple):
    task: TaskView
    files: dict[str, str]
    caption: str
    receipt_in_results: Path

    def receipt(self, results: Path) -> Path:
        return results / self.receipt_in_results


class PlanView:
    """`plan` is what the jobs are told. The other attributes are for the rules."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.results, self.store = plan.results, plan.store
        self.tasks: dict[str, TaskView] = {}
        for key, task in plan.tasks.items():  # a task comes after its inputs
            inputs = {name: self._task(name) for name in task.inputs}
            self.tasks[key] = TaskView(task.stage, key, task.recipe, inputs)
        self.goals = [self._task(name) for name in plan.targets["all"].goals]
        self.publications = [self._publication(one) for one in plan.targets["all"].publications]
        (self.suite,) = map(self._publication, plan.targets["suite"].publications)
        self.every_publication = [*self.publications, self.suite]

    def _task(self, entry: str) -> TaskView:
        return self.tasks[Path(entry).name]

    def _publication(self, one: Publication) -> PublicationView:
        return PublicationView(self._task(one.entry), one.files, one.caption, one.receipt)


def load(files: Sequence[Path], overrides: Mapping[str, Any]) -> Plan:
    """The plan of `files` with `overrides` over them."""
    written = from_command(files, overrides, files[-1])
    if "validation" in written.keys:
        raise release2.no_rule(written.source, "`validation`", 1)
    return _for_old_rules(release2.plan_of(written, 1))


def damaged(view: PlanView, *, discard: bool) -> list[str]:
    return release2.damaged(view.plan, discard=discard)


def write_jobs(view: PlanView) -> None:
    JOBS.mkdir(parents=True, exist_ok=True)
    release2.write_jobs(view.plan)
    for key, task in view.tasks.items():
        release2.write_json(JOBS / f"{key}.json", str(task.folder(view.store) / MANIFEST))


def outdated(results: Path, current: Iterable[PublicationView]) -> set[Path]:
    """The receipts of copies that the config no longer gives."""
    found = set((results / RECEIPTS).glob(copies.RECEIPT))
    return found - {one.receipt(results) for one in current}


def withdraw(results: Path, current: Iterable[PublicationView]) -> None:
    if (results / RECEIPTS).is_dir():
        copies.withdraw(results / RECEIPTS, {one.receipt(results).name for one in current})


def _for_old_rules(plan: Plan) -> Plan:
    """Without the target `validation`, and with each export in the folder of its old rule."""
    tasks = {key: _placed(task) for key, task in plan.tasks.items() if task.stage != "measure"}

    def placed(target: Target) -> Target:
        moved = [replace(p, entry=tasks[Path(p.entry).name].entry) for p in target.publications]
        return replace(target, publications=moved)

    targets = {name: placed(plan.targets[name]) for name in ("all", "suite")}
    return replace(plan, tasks=tasks, targets=targets)


def _placed(task: Task) -> Task:
    if task.stage != "export":
        return task
    kind = task.arguments["kind"]
    if kind not in _EXPORT_RULES:
        raise release2.no_rule(task.label, f"the export `{kind}`", 1)
    return replace(task, stage=_EXPORT_RULES[kind])
