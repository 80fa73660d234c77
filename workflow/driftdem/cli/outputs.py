"""Checks on `--out` that are made before any work, and the summary that follows the work."""

import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from driftdem.errors import InputError
from driftdem.files.output import STANDARD_STREAM, is_standard_output, is_stream


class ClosedOutput(io.TextIOBase):
    """Stands for a standard output that the caller has closed, which Python gives as None."""

    def write(self, text: str) -> NoReturn:
        self.fileno()

    def fileno(self) -> NoReturn:
        raise InputError("standard output is closed, so the result cannot be written")


def check_output(out: str, inputs: Iterable[str]) -> None:
    """Refuse a path that cannot be written, or that is an input under any of its names."""
    if is_stream(out):
        return
    if os.path.isdir(out) or out.endswith(os.sep) or not out:
        raise InputError(f"--out {out!r} is a folder; name a file")
    folder = Path(os.path.realpath(out)).parent
    if not folder.is_dir():
        raise InputError(f"{out}: cannot be written: there is no folder {folder}")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{out}: cannot be written: no permission to write in {folder}")
    if os.path.islink(out) and os.path.islink(os.path.realpath(out)):
        raise InputError(f"{out}: cannot be written: its symbolic links form a loop")
    for path in inputs if os.path.exists(out) else ():
        source = 0 if path == STANDARD_STREAM else path
        if os.path.exists(source) and os.path.samefile(source, out):
            raise InputError(f"{out}: is also an input, and would be overwritten")


def summarise(out: str, *lines: str) -> None:
    """Print to standard output, unless the result itself went there."""
    stream = sys.stderr if is_standard_output(out) else sys.stdout
    if not isinstance(stream, ClosedOutput):  # the result is safe in its file
        print(*lines, sep="\n", file=stream)
