"""The tasks of a plan while it is being made."""

from typing import Any

from driftdem.errors import InputError
from driftdem.limits import MAX_JOBS
from driftdem.pipeline.store.task import Task


class Tasks:
    """Equal work is one task, whichever scenarios or points of a sweep ask for it.

    `label` is the part of the config that is being planned.
    """

    def __init__(self) -> None:
        self.by_key: dict[str, Task] = {}
        self.label = ""

    def add(self, stage: str, uses: tuple[str, ...] = (), **arguments: Any) -> Task:
        if len(self.by_key) >= MAX_JOBS:
            raise InputError(f"{self.label}: more than {MAX_JOBS:,} jobs in the config")
        task = Task.of(stage, arguments, uses, self.label)
        return self.by_key.setdefault(task.key, task)
