"""Copy an entry to readable names: `python -m driftdem.pipeline.publish RECEIPT`.

Each set of copies has a receipt that lists them. Those whose receipt the plan does not know are
out of date, and are withdrawn first. Files that the workflow did not publish are left alone.
"""

import fcntl
import json
import shutil
import sys
from collections.abc import Container, Iterable
from pathlib import Path

from driftdem.errors import InputError
from driftdem.files.output import atomic
from driftdem.pipeline.job import JOBS
from driftdem.pipeline.plan import RECEIPTS, Publication
from driftdem.pipeline.release1 import PublicationView
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.digests import text_digest

_RECEIPT = "[0-9a-f]" * 32


def listing(results: Path) -> Path:
    """The file in which the plan lists its publications for this folder, by their receipts."""
    return JOBS / f"publish-{text_digest(ascii(str(results.resolve())))[:16]}.json"


def publish(receipt: Path) -> None:
    results = receipt.parent.parent
    listed = json.loads(listing(results).read_text())
    _withdraw(receipt.parent, listed["current"])
    copies = {}
    if described := listed["current"][receipt.name]:
        publication = Publication(**described)
        source = Path(listed["store"], publication.entry)
        entry.require(source)
        copies = {source / name: copy for name, copy in _files(source, publication).items()}
    # The receipt comes first, so that an interruption leaves no copy unaccounted for.
    with atomic(receipt) as temporary:
        temporary.write_text(json.dumps(list(copies.values())))
    for file, copy in copies.items():
        with atomic(results / copy) as temporary:
            shutil.copyfile(file, temporary)


def _files(source: Path, publication: Publication) -> dict[str, str]:
    folder = Path(next(iter(publication.files.values()))).parent
    others = sorted(file.name for file in source.iterdir()) if publication.whole else []
    return {n: str(folder / n) for n in others if n != entry.MANIFEST} | publication.files


def _withdraw(receipts: Path, current: Container[str]) -> None:
    # One job at a time, or a slow one could delete the copy that another has just made.
    with (receipts / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for receipt in receipts.glob(_RECEIPT):
            if receipt.name not in current:
                for copy in map(Path, json.loads(receipt.read_text())):
                    if not copy.is_absolute() and ".." not in copy.parts:
                        (receipts.parent / copy).unlink(missing_ok=True)
                receipt.unlink()


def outdated(results: Path, current: Iterable[PublicationView]) -> set[Path]:
    """For release 1's rules: the receipts of copies that the config no longer gives."""
    return set((results / RECEIPTS).glob(_RECEIPT)) - {one.receipt(results) for one in current}


def withdraw(results: Path, current: Iterable[PublicationView]) -> None:
    """For release 1's rules, which withdraw before the first job."""
    if (results / RECEIPTS).is_dir():
        _withdraw(results / RECEIPTS, {one.receipt(results).name for one in current})


if __name__ == "__main__":
    try:
        # Release 1's rules give the receipt between two arguments that the listing makes needless.
        publish(Path(sys.argv[2 if len(sys.argv) > 2 else 1]))
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
