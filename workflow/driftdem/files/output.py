"""Where a result goes: a file, written whole or not at all, or a stream."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from driftdem.errors import InputError

Pathlike = str | os.PathLike[str]
STANDARD_STREAM = "-"


def require_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")


@contextmanager
def atomic(path: Pathlike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it if the block succeeds.

    A file that is replaced keeps its mode and, where that is allowed, its owner and group.
    """
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.partial")
    replaced = target.stat() if target.is_file() else None
    try:
        if replaced:
            temporary.touch(mode=0o600)  # private until it takes the old file's mode
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if replaced:
            _keep_permissions(temporary, replaced)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _keep_permissions(path: Path, old: os.stat_result) -> None:
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if os.name == "posix" else ():
        with suppress(OSError):
            os.chown(path, owner, group)
    with suppress(OSError):  # some file systems have no modes
        path.chmod(stat.S_IMODE(old.st_mode))


def is_standard_output(path: str | os.PathLike[str]) -> bool:
    return path in (STANDARD_STREAM, "/dev/stdout")


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether this is "-", a pipe or a device: something to write into, never to replace."""
    if is_standard_output(path):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextmanager
def output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, whose content goes to `path` if the block succeeds."""
    try:
        if not is_stream(path):
            with atomic(path) as temporary:
                yield temporary
            return
        with tempfile.TemporaryDirectory(prefix="driftdem-") as folder:
            yield Path(folder, "output")
            standard = is_standard_output(path)
            target = sys.stdout.fileno() if standard else path
            with (
                open(Path(folder, "output"), "rb") as source,
                open(target, "wb", closefd=not standard) as sink,
            ):
                shutil.copyfileobj(source, sink)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
