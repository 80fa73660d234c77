"""Shots in stim's result formats, or in NumPy's, read as bit-packed chunks and written back."""

import io
import math
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from driftdem.errors import DataWarning, InputError
from driftdem.events.names import format_of
from driftdem.events.record import Events, is_one_shot
from driftdem.files.output import output
from driftdem.files.text import as_text

CHUNK_BYTES = 1 << 22
_BLANK = " \t\x1a\ufeff"  # with Ctrl-Z, and the byte-order marks of files that were joined


class LengthError(InputError):
    """A file whose shots do not have the number of bits that was expected."""


class Row(NamedTuple):
    """What one shot of a file holds, in this order."""

    measurements: int = 0
    detectors: int = 0
    observables: int = 0

    @property
    def bits(self) -> int:
        return sum(self)

    @property
    def bytes(self) -> int:
        return -(-self.bits // 8)

    @property
    def chunk_shots(self) -> int:
        return max(1, CHUNK_BYTES // self.bytes)

    def __str__(self) -> str:
        held = [(n, name) for n, name in zip(self, self._fields, strict=True) if n]
        return " and ".join(f"{n} {name[:-1] if n == 1 else name}" for n, name in held)


def chunks(file: io.BufferedReader, name: str, format: str, row: Row) -> Iterator[np.ndarray]:
    """Yield uint8[shots, row.bytes] until the stream ends. `name` heads every message."""
    try:
        if format in ("01", "hits", "dets"):
            with as_text(file) as text:
                yield from _text(text, name, format, row)
        else:
            yield from {"b8": _b8, "r8": _r8, "ptb64": _ptb64, "npy": _npy}[format](file, row)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def uneven(size: int, row: Row) -> str:
    """Why a b8 file of this size cannot hold such rows."""
    return f"{size} bytes are not a whole number of b8 shots: {row} take {row.bytes} bytes per shot"


def _b8(file: io.BufferedReader, row: Row) -> Iterator[np.ndarray]:
    size = 0
    while data := file.read(row.chunk_shots * row.bytes):
        size += len(data)
        if size % row.bytes:
            raise LengthError(uneven(size, row))
        yield np.frombuffer(data, np.uint8).reshape(-1, row.bytes)


def _ptb64(file: io.BufferedReader, row: Row) -> Iterator[np.ndarray]:
    group = 8 * row.bits
    while data := file.read(group * max(1, CHUNK_BYTES // group)):
        if len(data) % group:
            raise LengthError(f"ends within a ptb64 group: 64 shots of {row} take {group} bytes")
        yield _by_stim(data, "ptb64", row)


def _r8(file: io.BufferedReader, row: Row) -> Iterator[np.ndarray]:
    """Cut after the runs that complete a shot, which ends in one set bit past its last."""
    pending, position = b"", 0
    while data := file.read(CHUNK_BYTES // 8):
        runs = np.frombuffer(data, np.uint8)
        reached = position + np.cumsum(runs.astype(np.int64) + (runs != 255))
        position = int(reached[-1])
        ends = np.flatnonzero((reached % (row.bits + 1) == 0) & (runs != 255))
        cut = int(ends[-1]) + 1 if len(ends) else 0
        if cut:
            yield _by_stim(pending + data[:cut], "r8", row)
            pending = b""
        pending += data[cut:]
    if pending:
        raise LengthError(f"ends within an r8 shot of {row}")


def _npy(file: io.BufferedReader, row: Row) -> Iterator[np.ndarray]:
    array: np.ndarray
    try:
        if file.seekable() and isinstance(file.name, str):
            array = np.lib.format.open_memmap(file.name, mode="r")
        else:
            array = np.lib.format.read_array(io.BytesIO(file.read()), allow_pickle=False)
    except (ValueError, EOFError, OverflowError, MemoryError) as error:
        raise InputError(f"not a .npy array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"holds an array of {array.dtype}, not of zeros and ones")
    if is_one_shot(array, row.bits):
        array = array.reshape(1, -1)
    elif array.ndim == 1 and row.bits == 1:
        array = array[:, None]
    width = math.prod(array.shape[1:])
    packed = array.ndim == 2 and array.dtype == np.uint8 and width == row.bytes
    if array.ndim < 2 or not (width == row.bits or packed):
        raise LengthError(f"an array of shape {array.shape} does not hold shots of {row}")
    for first in range(0, len(array), row.chunk_shots):
        chunk = array[first : first + row.chunk_shots]
        if width != row.bits:
            yield np.ascontiguousarray(chunk)
        else:
            yield Events.from_array(chunk, row.bits).raw(0, len(chunk))


def _text(text: io.TextIOWrapper, name: str, format: str, row: Row) -> Iterator[np.ndarray]:
    step = row.chunk_shots
    number = blank = trailing = 0
    while batch := text.readlines(CHUNK_BYTES):
        for first in range(0, len(batch), step):
            lines = [line.rstrip("\n") for line in batch[first : first + step]]
            yield _lines(lines, number + 1, format, row)
            number, blank = number + len(lines), blank + lines.count("")
            last = next((i for i, line in enumerate(reversed(lines)) if line), None)
            trailing = trailing + len(lines) if last is None else last
    # How likely is so long a quiet ending, given how often the earlier shots were quiet?
    quiet = (blank - trailing + 1) / (number - trailing + 2)
    if format == "hits" and trailing < number and quiet**trailing < 0.01:
        warnings.warn(
            f"{name}: read {trailing} blank line(s) at the end as shots in which nothing fired, "
            "as the hits format defines them; remove them if an editor added them",
            DataWarning,
            stacklevel=2,
        )


def _lines(lines: list[str], number: int, format: str, row: Row) -> np.ndarray:
    """Parse lines, the first of which is line `number`, and halve them to find one that fails."""
    # An empty line of hits is a shot. A line of spaces never is.
    shots = [
        shot for line in lines if (shot := line.strip(_BLANK)) or (format == "hits" and not line)
    ]
    try:
        if format == "01":
            return _digits(shots, row)
        return _by_stim("\n".join([*shots, ""]).encode("ascii", "replace"), format, row)
    except InputError as error:
        if len(lines) == 1:
            raise type(error)(f"line {number}: {error}") from None
    half = len(lines) // 2
    first = _lines(lines[:half], number, format, row)
    return np.concatenate([first, _lines(lines[half:], number + half, format, row)])


def _digits(shots: list[str], row: Row) -> np.ndarray:
    bits = np.frombuffer("".join(shots).encode("ascii", "replace"), np.uint8) - ord("0")
    if (bits > 1).any():
        raise InputError(f"{shots[0][:24]!r} is not in the 01 format")
    if wrong := set(map(len, shots)) - {row.bits}:
        raise LengthError(f"has {wrong.pop()} bits, where a shot holds {row}")
    return np.packbits(bits.reshape(-1, row.bits), axis=1, bitorder="little")


def _by_stim(data: bytes, format: str, row: Row) -> np.ndarray:
    """Stim parses files only, and whole ones, so each chunk visits the disk."""
    with tempfile.TemporaryDirectory(prefix="driftdem-") as folder:
        path = Path(folder, "chunk")
        path.write_bytes(data)
        try:
            shots = stim.read_shot_data_file(
                path=str(path),
                format=format,
                bit_packed=True,
                num_measurements=row.measurements,
                num_detectors=row.detectors,
                num_observables=row.observables,
            )
        except (ValueError, RuntimeError, IndexError) as error:
            cause = " ".join(str(error).split())[:160].rstrip(".")
            raise LengthError(f"not {format} shots of {row} ({cause})") from None
    return np.asarray(shots).reshape(-1, row.bytes)


def write_flips(path: str | os.PathLike[str], flips: np.ndarray, format: str | None = None) -> None:
    """Write bool[shots, observables] in `format`: by default the path's extension, or else "01"."""
    format = format_of(path, format, "01")
    if format == "ptb64" and len(flips) % 64:
        raise InputError(f"{path}: ptb64 holds a multiple of 64 shots, not {len(flips):,}")
    with output(path) as temporary, temporary.open("wb") as file:
        if format == "npy":
            np.save(file, flips)
        else:
            file.write(_encoded(flips, format))


def _encoded(flips: np.ndarray, format: str) -> bytes:
    if format == "01":
        digits = flips.astype(np.uint8) + ord("0")
        return np.pad(digits, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()
    packed = np.packbits(flips, axis=1, bitorder="little")
    if format == "b8":
        return packed.tobytes()
    row = Row(observables=flips.shape[1])
    with tempfile.TemporaryDirectory(prefix="driftdem-") as folder:
        path = Path(folder, "flips")
        stim.write_shot_data_file(data=flips, path=path, format=format, num_observables=row.bits)
        # Stim does not notice a full disk.
        try:
            back = stim.read_shot_data_file(path=path, format=format, num_observables=row.bits)
        except (ValueError, RuntimeError):
            back = None
        if back is None or not np.array_equal(back, flips):
            raise OSError(f"could not write to the temporary folder {tempfile.gettempdir()}")
        return path.read_bytes()
