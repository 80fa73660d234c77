"""Stim circuits and detector error models, read without trusting the file."""

import os
import re
from collections.abc import Callable
from typing import TypeVar

import stim

from driftdem import limits
from driftdem.errors import InputError
from driftdem.files.text import read_text

Model = TypeVar("Model", stim.Circuit, stim.DetectorErrorModel)

# Comments and tags are matched only so that the braces inside them are skipped.
_BRACES = re.compile(r"#.*|\[[^\]\n]*\]?|(?:\b(\d+)\s*)?(\{)|(\})")
_DEM_LINE = re.compile(r"^\s*(error|shift_detectors|logical_observable)\b", re.I | re.M)


def read_circuit(path: str | os.PathLike[str]) -> stim.Circuit:
    """Read a `.stim` file."""
    return _read(path, stim.Circuit, "circuit")


def read_dem(path: str | os.PathLike[str]) -> stim.DetectorErrorModel:
    """Read a `.dem` file."""
    return _read(path, stim.DetectorErrorModel, "detector error model")


def _read(path: str | os.PathLike[str], parse: Callable[[str], Model], kind: str) -> Model:
    # Stim's parser never returns from a tag left open at the end of the text. The final line feed
    # that read_text guarantees turns that into an error.
    text = read_text(path, strict=False).replace("\N{NO-BREAK SPACE}", " ")
    _check_blocks(path, text)
    try:
        model = parse(text)
    except (ValueError, IndexError) as error:
        if parse is stim.Circuit and _DEM_LINE.search(text):
            raise InputError(f"{path}: holds a detector error model, not a circuit") from None
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}{_bad_line(text, parse)}: not a stim {kind}: {cause}") from None
    if len(model) == 0:
        raise InputError(f"{path}: empty, where a stim {kind} was expected")
    return model


def _check_blocks(path: str | os.PathLike[str], text: str) -> None:
    """Refuse nesting that overflows stim's stack, and repeats that overflow its counters."""
    if "{" not in text:
        return
    runs = [1]
    for match in _BRACES.finditer(text):
        count, opens, closes = match.groups()
        if opens:
            runs.append(runs[-1] * int((count or "").lstrip("0")[:20] or 1))
        elif closes and len(runs) > 1:
            runs.pop()
        if len(runs) - 1 > limits.MAX_NESTING:
            cause = f"REPEAT blocks nest deeper than the limit of {limits.MAX_NESTING}"
        elif runs[-1] > limits.MAX_REPEATS:
            cause = f"REPEAT runs {runs[-1]:,} times, over the limit of {limits.MAX_REPEATS:,}"
        else:
            continue
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(f"{path}, line {line}: {cause}")


def _bad_line(text: str, parse: Callable[[str], Model]) -> str:
    """Find the line that stim refused, since its messages do not say."""
    for number, line in enumerate(text.split("\n"), 1):
        try:
            parse(re.sub(r"^\s*(\}|repeat\b.*\{)", "", line, flags=re.I) + "\n")
        except (ValueError, IndexError):
            return f", line {number}"
    return ""
