"""The names of the file formats for shots."""

import os
from pathlib import Path

from driftdem.errors import InputError

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets", "npy")


def format_of(path: str | os.PathLike[str], stated: str | None, default: str) -> str:
    """The stated format, else the one that the file's extension names, else the default."""
    if stated is None:
        extension = Path(path).suffix.lower().removeprefix(".")
        return extension if extension in FORMATS else default
    if stated not in FORMATS:
        raise InputError(f"{path}: unknown format {stated!r}; choose from {', '.join(FORMATS)}")
    return stated
