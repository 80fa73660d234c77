"""A record of detection events, bit-packed, in memory or streamed from disk."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.lib.stride_tricks import sliding_window_view

from driftdem.errors import DataWarning, InputError, warn

_MAPPED_BYTES = 1 << 26
_DIGEST_SAMPLES, _DIGEST_DETECTORS = 2048, 4096


@dataclass(frozen=True)
class _File:
    """Rows of a b8 file. Each read maps them anew, so that read pages do not pile up."""

    path: Path
    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        return np.asarray(np.memmap(self.path, np.uint8, "r", shape=self.shape))


@dataclass(frozen=True, eq=False)
class Events:
    """Shots in time order, each a row of bytes with detector `d` in bit `d % 8` of byte `d // 8`.

    Bits past the last detector may hold anything; `block` clears them.
    """

    parts: tuple[np.ndarray | _File, ...]
    num_detectors: int
    circuits: tuple[tuple[str, stim.Circuit], ...] = ()  # where known, of each run by its name

    def __repr__(self) -> str:
        return f"<Events: {self.shots} shots of {self.num_detectors} detectors>"

    @property
    def shots(self) -> int:
        return sum(map(len, self.parts))

    @property
    def row_bytes(self) -> int:
        return -(-self.num_detectors // 8)

    def raw(self, first: int, last: int, columns: slice | None = None) -> np.ndarray:
        """Bytes `columns` of shots [first, last), as stored and with no copy if possible."""
        columns = columns or slice(0, self.row_bytes)
        found = []
        for part in self.parts:
            if first < len(part) and last > 0:
                found.append(np.asarray(part)[max(first, 0) : last, columns])
            first, last = first - len(part), last - len(part)
        if not found:
            return np.zeros((0, self.row_bytes), np.uint8)[:, columns]
        return np.ascontiguousarray(found[0] if len(found) == 1 else np.concatenate(found))

    def block(self, first: int, last: int) -> np.ndarray:
        """Shots [first, last), packed as stim and PyMatching expect them."""
        rows = self.raw(first, last)
        if spare := -self.num_detectors % 8:
            rows = rows.copy()
            rows[:, -1] &= 0xFF >> spare
        return rows

    def cut(self, shots: np.ndarray, first: np.ndarray | int, size: int) -> np.ndarray:
        """A packed row of `size` detectors from each of `shots`, from its detector `first` on."""
        first = np.broadcast_to(first, shots.shape)
        length = min(-(-size // 8) + bool((first % 8).any()), self.row_bytes)
        start = np.minimum(first // 8, self.row_bytes - length)
        rows = np.zeros((len(shots), length + 2), np.uint8)
        for part in self.parts:
            # Pages that are mapped count as memory, so a file is read a part at a time.
            inside = np.flatnonzero((shots >= 0) & (shots < len(part)))
            places = (shots[inside] * self.row_bytes + start[inside]) // _MAPPED_BYTES
            for place in np.unique(places):
                some = inside[places == place]
                windows = sliding_window_view(np.asarray(part), length, axis=1)
                rows[some, :length] = windows[shots[some], start[some]]
            shots = shots - len(part)
        late = first // 8 > start  # read from a byte earlier, to stay inside the shot
        rows[late, :-1] = rows[late, 1:]
        if (shift := (first % 8)[:, None].astype(np.uint16)).any():
            rows = ((rows[:, :-1] | rows[:, 1:].astype(np.uint16) << 8) >> shift).astype(np.uint8)
        rows = rows[:, : -(-size // 8)]
        rows[:, -1] &= 0xFF >> (-size % 8)
        return rows

    def digest(self) -> str:
        """A SHA-256 of evenly spaced samples, which tells runs apart at a bounded cost."""
        size = min(self.num_detectors, _DIGEST_DETECTORS)
        places = np.arange(_DIGEST_SAMPLES)
        first = (self.num_detectors - size) * places // (_DIGEST_SAMPLES - 1)
        rows = self.cut(self.shots * places // _DIGEST_SAMPLES, first, size)
        return hashlib.sha256(rows.tobytes()).hexdigest()

    @classmethod
    def from_array(cls, array: np.ndarray, num_detectors: int) -> "Events":
        """Take zeros and ones, as (shots, detectors) or (shots, rounds, ancillas), or b8 bytes.

        A one-dimensional array is one shot.
        """
        array = _as_array(array)
        if array.size == 0:
            raise InputError("the array of events is empty")
        rows = array.reshape(len(array) if array.ndim > 1 else 1, -1)
        row_bytes = -(-num_detectors // 8)
        if is_one_shot(array, num_detectors):
            rows = array.reshape(1, -1)
        if rows.shape[1] == num_detectors:
            if rows.dtype != bool and not ((rows == 0) | (rows == 1)).all():
                raise InputError("the array of events holds values other than 0 and 1")
            rows = np.packbits(rows.astype(bool, copy=False), axis=1, bitorder="little")
        elif array.ndim > 2 or rows.dtype != np.uint8 or rows.shape[1] != row_bytes:
            raise InputError(
                f"events of shape {array.shape} do not fit the model, which has {num_detectors} "
                f"detectors a shot ({row_bytes} bytes, if bit-packed)"
            )
        return cls((np.ascontiguousarray(rows),), num_detectors)

    @classmethod
    def from_b8(cls, path: str | os.PathLike[str], num_detectors: int) -> "Events":
        """Stream a b8 file."""
        row_bytes = -(-num_detectors // 8)
        size = os.path.getsize(path)
        if not size:
            raise InputError(f"{path}: the file is empty")
        if size % row_bytes:
            raise InputError(
                f"{path}: {size} bytes are not a whole number of shots of {row_bytes} bytes "
                f"({num_detectors} detectors)"
            )
        return cls((_File(Path(path).absolute(), (size // row_bytes, row_bytes)),), num_detectors)

    @classmethod
    def concatenate(cls, runs: Iterable["Events"]) -> "Events":
        """Consecutive runs of one experiment as one record."""
        runs = list(runs)
        sizes = sorted({run.num_detectors for run in runs})
        if len(sizes) != 1:
            raise InputError(f"consecutive runs need one number of detectors, not {sizes}")
        parts = tuple(part for run in runs for part in run.parts)
        return cls(parts, sizes[0], tuple(named for run in runs for named in run.circuits))


def is_one_shot(array: np.ndarray, bits: int) -> bool:
    """Whether an array is a single unpacked shot, perhaps as (rounds, ancillas).

    Eight bit-packed shots can have the same size. They are the documented layout, and win.
    """
    if array.size != bits:
        return False
    if array.dtype != np.uint8 or array.shape != (8, bits // 8):
        return True
    if array.max() == 1:
        message = f"a uint8 array of shape {array.shape} was read as 8 bit-packed shots"
        warn(DataWarning(f"{message}; if it is one shot of 8 rounds, give it as booleans"))
    return False


def _as_array(events: Any) -> np.ndarray:
    if isinstance(getattr(events, "events", None), Events):
        raise InputError("pass the `events` of what read_events returns, not the whole record")
    if isinstance(events, str | os.PathLike):
        raise InputError(f"the events must be an array; open {events} with read_events")
    try:
        array = np.asarray(events)
    except ValueError:
        raise InputError(
            "the events are not one rectangular array; if stim sampled them together with the "
            "observable flips, pass only the first of the two"
        ) from None
    if not array.ndim:
        raise InputError(f"the events must be an array, not {type(events).__name__}")
    return array


def as_events(events: Events | np.ndarray, num_detectors: int) -> Events:
    """Accept a record or an array, and check that it fits a model."""
    if not isinstance(events, Events):
        return Events.from_array(events, num_detectors)
    if events.num_detectors != num_detectors:
        cause = (
            f"the events have {events.num_detectors} detectors a shot, the model {num_detectors}"
        )
        if events.circuits:
            cause = (
                f"{events.circuits[0][0]}: its circuit is another experiment than the model's: "
                f"{cause}. Is it another distance or number of rounds?"
            )
        raise InputError(cause)
    return events
