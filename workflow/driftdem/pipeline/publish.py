"""Copy results from the store to readable names, and withdraw the copies that are out of date.

Each set of copies has a receipt, which is named by their key and lists them.
"""

import json
import shutil
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from driftdem.errors import InputError
from driftdem.files.atomic import atomic
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.digests import canonical, text_digest

if TYPE_CHECKING:
    from driftdem.pipeline.store.task import Task

RECEIPTS = ".published"


@dataclass(frozen=True)
class Publication:
    """Files of a task's entry, each with its path under the results folder."""

    task: "Task"
    files: dict[str, str]
    caption: str = ""

    def receipt(self, results: Path) -> Path:
        return results / RECEIPTS / text_digest(canonical([self.task.key, self.files]))[:32]


def publish(source: Path, receipt: Path, files: dict[str, str]) -> None:
    entry.require(source)
    # The receipt comes first, so that an interruption leaves no copy unaccounted for.
    with atomic(receipt) as temporary:
        temporary.write_text(json.dumps(list(files.values())), encoding="utf-8")
    for member, target in files.items():
        with atomic(receipt.parent.parent / target) as temporary:
            shutil.copyfile(source / member, temporary)


def outdated(results: Path, current: Iterable[Publication]) -> list[Path]:
    """The receipts of copies that the config no longer gives."""
    receipts = set((results / RECEIPTS).glob("[0-9a-f]" * 32))
    return sorted(receipts - {publication.receipt(results) for publication in current})


def withdraw(results: Path, current: Iterable[Publication]) -> None:
    """Delete outdated copies. Files that the workflow did not publish are left alone."""
    for receipt in outdated(results, current):
        for target in json.loads(receipt.read_text(encoding="utf-8")):
            if not Path(target).is_absolute() and ".." not in Path(target).parts:
                (results / target).unlink(missing_ok=True)
        receipt.unlink()


if __name__ == "__main__":
    try:
        publish(Path(sys.argv[1]).parent, Path(sys.argv[2]), json.loads(sys.argv[3]))
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
