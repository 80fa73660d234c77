"""Copy files of the store to readable names: `python -m driftdem.pipeline.copies LISTING RECEIPT`.

The listing is JSON: the store, and each of the plan's publications by the name of its receipt. A
receipt lists the copies that were made. Those whose receipt the plan does not know are out of date,
and are withdrawn first. Files that the workflow did not publish are left alone.

There is a job for each file, so this module imports next to nothing.
"""

import fcntl
import json
import shutil
import sys
from collections.abc import Container
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.files.output import atomic

# A run starts by checking every file up to this length. Longer ones are checked when they are used.
CHECKED_BYTES = 2**22
RECEIPT = "[0-9a-f]" * 32


def publish(listing: Path, receipt: Path) -> list[str]:
    """Returns a line for each file that was withdrawn or copied."""
    listed = json.loads(listing.read_text())
    done = [f"withdrew {copy}" for copy in withdraw(receipt.parent, listed["current"])]
    publication = listed["current"][receipt.name]
    copies = (
        _copies(Path(listed["store"], publication["entry"]), publication) if publication else {}
    )
    # The receipt comes first, so that an interruption leaves no copy unaccounted for.
    with atomic(receipt) as temporary:
        temporary.write_text(json.dumps(list(copies.values())))
    for file, copy in copies.items():
        with atomic(receipt.parents[1] / copy) as temporary:
            shutil.copyfile(file, temporary)
    return done + [f"copied {file} to {copy}" for file, copy in copies.items()]


def withdraw(receipts: Path, current: Container[str]) -> list[Path]:
    withdrawn = []
    receipts.mkdir(exist_ok=True)
    # One job at a time, or a slow one could delete the copy that another has just made.
    with (receipts / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for receipt in receipts.glob(RECEIPT):
            if receipt.name not in current:
                for copy in map(Path, json.loads(receipt.read_text())):
                    if not copy.is_absolute() and ".." not in copy.parts:
                        (receipts.parent / copy).unlink(missing_ok=True)
                        withdrawn.append(copy)
                receipt.unlink()
    return withdrawn


def _copies(source: Path, publication: dict[str, Any]) -> dict[Path, str]:
    copies = {source / name: copy for name, copy in publication["files"].items()}
    if not publication["whole"] and all(file.stat().st_size <= CHECKED_BYTES for file in copies):
        return copies
    from driftdem.pipeline.store import entry

    entry.require(source)
    folder = Path(next(iter(copies.values()))).parent
    others = entry.contents(source) if publication["whole"] else []
    return {file: str(folder / file.name) for file in others} | copies


def main(listing: Path, receipt: Path) -> list[str]:
    try:
        return publish(listing, receipt)
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    print(*main(*map(Path, sys.argv[1:])), sep="\n")
