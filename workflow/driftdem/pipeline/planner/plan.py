"""What a config asks for: tasks, and the readable names under which their results are copied.

Plain data, which a run with nothing to do can load without the libraries that made it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from driftdem.pipeline.store.digests import canonical, text_digest
from driftdem.pipeline.store.task import Task

RECEIPTS = ".published"  # in the results folder


@dataclass(frozen=True)
class Publication:
    """Files of an entry, `stage/key`, each with the path of its copy in the results folder.

    With `whole`, the entry's other files are copied too, beside the first.
    """

    entry: str
    files: dict[str, str]
    caption: str = ""
    whole: bool = False

    @property
    def receipt(self) -> Path:
        """A file that lists the copies, and is there for as long as they are this entry's."""
        return _receipt([self.entry, self.files])

    def by_file(self) -> list["Publication"]:
        return [
            replace(self, files={name: copy}, whole=self.whole and not index)
            for index, (name, copy) in enumerate(self.files.items())
        ]


@dataclass(frozen=True)
class Target:
    """What a target rule wants: publications, and entries that are `goals` in themselves."""

    publications: list[Publication]
    goals: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """`tasks` by key and `targets` by name. `notes` are for whoever wrote the config.

    `files` are the digests of the user's files from which the plan follows.
    """

    results: Path
    store: Path
    tasks: dict[str, Task]
    targets: dict[str, Target]
    notes: list[str]
    files: dict[str, str]

    @property
    def publications(self) -> list[Publication]:
        return [one for target in self.targets.values() for one in target.publications]

    @property
    def withdrawn(self) -> Path:
        """A receipt for no copies, which is there once those of any other plan are deleted."""
        return self.results / _receipt([one.receipt.name for one in self.publications])

    def behind(self, entries: Iterable[str]) -> list[str]:
        """These entries and all that they are made from."""
        found = dict.fromkeys(entries)
        for task in reversed(self.tasks.values()):  # a task comes after its inputs
            if task.entry in found:
                found |= dict.fromkeys(task.inputs)
        return list(found)

    def by_file(self) -> "Plan":
        """The same, with a publication for each file."""
        targets = {
            name: Target([one for many in t.publications for one in many.by_file()], t.goals)
            for name, t in self.targets.items()
        }
        return replace(self, targets=targets)

    def moved(self, move: Callable[[str], str]) -> "Plan":
        return replace(
            self, results=Path(move(str(self.results))), store=Path(move(str(self.store)))
        )


def _receipt(value: object) -> Path:
    return Path(RECEIPTS, text_digest(canonical(value))[:32])
