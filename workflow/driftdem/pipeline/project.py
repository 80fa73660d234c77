"""Start a workflow folder."""

import os
import shutil
from pathlib import Path

from driftdem.errors import InputError
from driftdem.files.output import atomic

_PARTS = (
    "Snakefile",
    "config",
    "envs",
    "profiles",
    "results/README.md",
    "workflow/report",
    "workflow/rules",
)


def template() -> Path:
    """The workflow's files: inside the package in a wheel, around it in a checkout."""
    here = Path(__file__).parent
    return here / "template" if (here / "template").is_dir() else here.parents[2]


def init(folder: str | os.PathLike[str]) -> list[Path]:
    """Write a workflow into `folder` and return its files. Writes nothing if any is there."""
    root = template()
    found = (path for part in _PARTS for path in (root / part, *sorted((root / part).rglob("*"))))
    files = (path for path in found if path.is_file() and path.suffix != ".pyc")
    copies = {Path(folder) / path.relative_to(root): path for path in files}
    for target in copies:
        if os.path.lexists(target):
            raise InputError(f"{target}: already exists, and init never overwrites")
        for parent in target.parents:
            if os.path.lexists(parent) and not parent.is_dir():
                raise InputError(f"{parent}: exists and is not a folder")
    for target, source in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic(target) as temporary:
            shutil.copyfile(source, temporary)
    return list(copies)
