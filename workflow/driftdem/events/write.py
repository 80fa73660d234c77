"""Observable flips, written in any format for shots."""

import os
import tempfile
from pathlib import Path

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.events.formats import Row
from driftdem.events.names import format_of
from driftdem.files.output import output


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
