"""List the entries of a store, and remove those that no config reaches."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from driftdem.errors import InputError
from driftdem.pipeline.config.checks import checked
from driftdem.pipeline.config.written import from_files
from driftdem.pipeline.planner.targets import make_plan
from driftdem.pipeline.store import entry

State = Literal["reached", "unreached", "damaged", "partial"]
_ENTRY = re.compile(r"[0-9a-f]{64}|\.[0-9a-f]{64}\.[0-9a-f]+\.partial")


class Entry(NamedTuple):
    path: Path
    bytes: int
    state: State


def survey(configs: Iterable[str | os.PathLike[str]]) -> list[Entry]:
    """Every entry in the configs' stores. Those that any of them reaches are checked in full."""
    plans = [make_plan(checked(from_files([Path(config)]))) for config in configs]
    stores = {plan.store.resolve(): plan.store for plan in plans}
    reached = {key for plan in plans for key in plan.tasks}
    return [
        Entry(
            folder, sum(file.stat().st_size for file in folder.iterdir()), _state(folder, reached)
        )
        for store in stores.values()
        for folder in sorted(store.glob("*/*"))
        if _ENTRY.fullmatch(folder.name) and folder.is_dir() and not folder.is_symlink()
    ]


def remove(entries: Iterable[Entry]) -> None:
    """Delete those of the entries that are unreached, damaged or partial."""
    for found in entries:
        if found.state != "reached":
            entry.discard(found.path)
            shutil.rmtree(found.path)


def _state(folder: Path, reached: set[str]) -> State:
    if not (folder / entry.MANIFEST).exists():
        return "partial"
    if folder.name not in reached:
        return "unreached"
    try:
        entry.check(folder)
    except InputError:
        return "damaged"
    return "reached"
