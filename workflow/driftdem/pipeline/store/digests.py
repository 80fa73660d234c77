"""SHA-256 of values and of users' files."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.files.output import atomic

# Reading a large record again on every run would take minutes, so its digest is remembered
# until the file's inode, size or either time stamp changes.
_MEMO = Path(".snakemake/digests")
_MEMO_FROM_BYTES = 2**26


def canonical(value: Any) -> str:
    """JSON in which equal values are spelled alike: sorted keys, and 5e4 as 50000."""
    return json.dumps(_whole(value), sort_keys=True, separators=(",", ":"), allow_nan=False)


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_digest(path: Path) -> str:
    """The content of a user's file, or of the files directly in a folder."""
    try:
        if path.is_dir():
            files = (f for f in path.iterdir() if f.is_file() and not f.name.startswith("."))
            return text_digest(canonical({file.name: input_digest(file) for file in files}))
        status = path.stat()
        if not path.is_file():
            raise InputError(f"{path}: not a regular file")
        if status.st_size < _MEMO_FROM_BYTES:
            return file_digest(path)
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return remembered(f"{path.resolve()!a} {stamp}", lambda: file_digest(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def remembered(question: str, answer: Callable[[], str]) -> str:
    """`answer()`, which is computed once for each `question` if this is a workflow's folder."""
    memo = _MEMO / text_digest(question)
    if memo.exists():
        return memo.read_text()
    text = answer()
    with suppress(OSError):
        _MEMO.mkdir(exist_ok=True)
        with atomic(memo) as temporary:
            temporary.write_text(text)
    return text


def _whole(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _whole(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_whole(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
