"""An entry of the store: a folder named by its key, complete once it has a manifest."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from driftdem.errors import InputError
from driftdem.files import parquet
from driftdem.pipeline.store.digests import file_digest, text_digest

MANIFEST = "manifest.parquet"
DONE = ".done"  # ends the name of the empty file that Snakemake takes for a job's output


@contextmanager
def writing(folder: Path, recipe: str) -> Iterator[Path]:
    """Yield a scratch folder, whose files become the entry if the block succeeds."""
    scratch = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.partial")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        files = sorted(scratch.iterdir())
        meta = {"recipe": recipe, "sha256": {file.name: file_digest(file) for file in files}}
        sizes = np.array([file.stat().st_size for file in files], np.int64)
        folder.mkdir(exist_ok=True)
        for file in files:
            file.replace(folder / file.name)
        parquet.write(folder / MANIFEST, "manifest", parquet.table_of({"bytes": sizes}), meta)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def contents(folder: Path) -> list[Path]:
    """The files that a stage wrote."""
    return [
        file for file in sorted(folder.iterdir()) if file.name != MANIFEST and file.suffix != DONE
    ]


def check(folder: Path, *, up_to: float = float("inf")) -> None:
    """Raise an error naming the file if an entry is not as it was written.

    Of a file longer than `up_to` bytes, only the length is checked.
    """
    manifest = parquet.read(folder / MANIFEST, "manifest")
    if text_digest(manifest.meta["recipe"]) != folder.name:
        raise InputError(f"{folder / MANIFEST}: belongs to another entry")
    sizes = manifest.table["bytes"].to_pylist()
    for (name, digest), size in zip(manifest.meta["sha256"].items(), sizes, strict=True):
        file = folder / name
        if not file.is_file():
            raise InputError(f"{file}: missing")
        if file.stat().st_size != size or (size <= up_to and file_digest(file) != digest):
            raise InputError(f"{file}: truncated or altered since it was written")


def discard(folder: Path) -> None:
    """Mark an entry as not computed, so that the next run that needs it writes it again."""
    (folder / MANIFEST).unlink(missing_ok=True)


def require(folder: Path) -> None:
    """Check every byte of an entry that is about to be used, and discard it if damaged."""
    try:
        check(folder)
    except InputError as error:
        discard(folder)
        raise InputError(f"{error}. The entry is discarded: run again to recompute it.") from None
