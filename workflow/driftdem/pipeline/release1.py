"""Today's plan, in the shape that the rules in a folder from release 1's `driftdem init` read.

Those rules are the user's files, so an upgrade leaves them as they were. They get here through
`Plan(load(...))`. The few other names that they call say "release 1" in prepare, publish and job.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from driftdem.errors import InputError
from driftdem.pipeline.plan import Plan, Publication, Target
from driftdem.pipeline.store.task import Task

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
        self.plan = plan = _for_old_rules(plan)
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


def no_rule(where: str, what: str) -> InputError:
    return InputError(
        f"{where}: this folder's rules are release 1's, and have none for {what}. "
        "Run `driftdem init` afresh in a new folder, and copy your configs there."
    )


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
        raise no_rule(task.label, f"the export `{kind}`")
    return replace(task, stage=_EXPORT_RULES[kind])
