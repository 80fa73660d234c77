"""The tasks of a plan while it is being made."""

from dataclasses import replace
from typing import Any, NamedTuple

from driftdem.errors import InputError
from driftdem.limits import MAX_JOBS
from driftdem.pipeline.store.task import Task


class Place(NamedTuple):
    """A part of the config: its key, the values of its sweep, and which of its jobs is meant."""

    key: str
    values: dict[str, Any]
    job: str = ""

    @property
    def label(self) -> str:
        values = (f"{name} = {value}" for name, value in self.values.items())
        return ", ".join(filter(None, [self.key, *values, self.job]))


class Tasks:
    """Equal work is one task, whichever scenarios or points of a sweep ask for it.

    `place` is what is being planned. A task is labelled with the first place that asked for it,
    less the variables that it does not depend on.
    """

    def __init__(self, environment: str) -> None:
        self.environment = environment
        self.place = Place("", {})
        self.counted: dict[str, list[Task]] = {}  # tasks of `correlators`, by what they count
        self._tasks: dict[str, tuple[Task, Place]] = {}

    def add(
        self, stage: str, uses: tuple[str, ...] = (), label: str = "", **arguments: Any
    ) -> Task:
        return self.enter(self.of(stage, uses, **arguments), label)

    def of(self, stage: str, uses: tuple[str, ...] = (), **arguments: Any) -> Task:
        """A task that is not yet in the plan."""
        return Task.of(stage, arguments, uses, environment=self.environment)

    def enter(self, task: Task, label: str) -> Task:
        if len(self._tasks) >= MAX_JOBS:
            raise InputError(f"more than {MAX_JOBS:,} jobs in the config")
        here = self.place
        task, place = self._tasks.get(task.key, (task, here._replace(job=label)))
        if place.key == here.key:
            same = {k: v for k, v in place.values.items() if here.values.get(k) == v}
            place = place._replace(values=same)
        self._tasks[task.key] = task, place
        return task

    def by_key(self) -> dict[str, Task]:
        return {key: replace(task, label=place.label) for key, (task, place) in self._tasks.items()}
