"""The files that a command reads, as its flags name them."""

import hashlib
import os
from argparse import Namespace
from typing import Any

from driftdem.events.folder import experiment_folder
from driftdem.files.output import STANDARD_STREAM

_HASHED_BYTES = 1 << 26  # hashing a larger file would take longer than counting its events


def shots(options: Namespace) -> list[str]:
    return options.shots or [STANDARD_STREAM]


def reading(options: Namespace) -> dict[str, Any]:
    """The keywords of `read_events` that `estimate` and `predict` share."""
    return {
        "format": options.in_format,
        "appended_observables": options.in_includes_appended_observables,
        "measurements": options.measurements,
        "sweep": options.sweep,
        "sweep_format": options.sweep_format,
    }


def circuit_file(path: str) -> str:
    """The file itself, or the circuit of an experiment folder."""
    return str(experiment_folder(path).circuit) if os.path.isdir(path) else path


def expanded(paths: list[str]) -> list[str]:
    """The paths, with each experiment folder replaced by the files that are read from it."""
    groups = (experiment_folder(path).files if os.path.isdir(path) else [path] for path in paths)
    return list(dict.fromkeys(str(file) for group in groups for file in group))


def described(path: str) -> dict[str, Any]:
    """An input's name, its size, and its SHA-256 unless it is large or can be read only once."""
    facts: dict[str, Any] = {"name": os.fsencode(path).decode(errors="replace")}
    if path != STANDARD_STREAM and os.path.isfile(path):
        facts["bytes"] = os.path.getsize(path)
        if facts["bytes"] <= _HASHED_BYTES:
            with open(path, "rb") as file:
                facts["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
    return facts
