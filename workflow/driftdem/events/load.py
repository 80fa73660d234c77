"""One file of shots as a record on disk: b8 where it lies, anything else after conversion."""

import io
import os
import re
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from driftdem.errors import InputError
from driftdem.events.formats import Row, chunks, uneven
from driftdem.events.names import format_of
from driftdem.events.record import Events
from driftdem.files.output import STANDARD_STREAM
from driftdem.files.text import encoding_of, naming
from driftdem.progress import progress

_TEXT = re.compile(r"[01\s]{16,}|[\d,\s]{32,}|\s*shot(\s+(shot|[DLM]\d*))+\s*\w*")
_SIGNATURES = {
    b"\x93NUMPY": "a NumPy array (format npy)",
    b"PK\x03\x04": "a zip or .npz archive, which must be unpacked first",
    b"\x1f\x8b\x08": "gzip data, which must be decompressed first",
    b"\x89HDF\r\n": "HDF5 data, from which the shots must be saved as .npy",
    b"PAR1": "a Parquet file",
    b"version https://git-lfs": "a Git LFS pointer, whose data have not been fetched",
}


def name_of(path: str | os.PathLike[str]) -> str:
    """What messages call this input."""
    return "standard input" if path == STANDARD_STREAM else str(path)


def load(path: str | os.PathLike[str], format: str | None, row: Row) -> Events:
    """Every bit of every shot in a file, or on standard input if `path` is "-"."""
    name, format = name_of(path), format_of(path, format, "b8")
    if row.bits == 0:
        raise InputError(f"{name}: the circuit or model gives a shot no bits to read")
    piped = path == STANDARD_STREAM
    if piped and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("no shots were named, and none are piped to standard input")
    with naming(name), open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as file:
        _check_head(file, name, format)
        status = os.fstat(file.fileno())
        if format == "b8" and not piped and stat.S_ISREG(status.st_mode):
            if status.st_size % row.bytes:
                raise InputError(f"{name}: {uneven(status.st_size, row)}")
            return Events.from_b8(path, row.bits)
        return spool(progress(chunks(file, name, format, row), "reading"), name, row.bits)


def spool(blocks: Iterable[np.ndarray], name: str, bits: int) -> Events:
    """Gather packed shots in a temporary file, which lasts as long as any record that uses it."""
    handle, temporary = tempfile.mkstemp(".b8", "driftdem-")
    try:
        with naming(f"{name}, converted in {tempfile.gettempdir()}"), open(handle, "wb") as file:
            for block in blocks:
                file.write(block.tobytes())
            if file.tell() == 0:
                raise InputError(f"{name}: the file is empty: it holds no shots")
        events = Events.from_b8(temporary, bits)
    except BaseException:
        os.unlink(temporary)
        raise
    weakref.finalize(events.parts[0], Path(temporary).unlink, missing_ok=True)
    return events


def _check_head(file: io.BufferedReader, name: str, format: str) -> None:
    """Any bytes at all can pass for b8, so look for signs that these are something else."""
    head = file.peek(256)[:256]
    if not head:
        raise InputError(f"{name}: the file is empty")
    if format == "npy":
        return
    for signature, kind in _SIGNATURES.items():
        # A short signature can open a real record by chance; with its extension it does not.
        if head.startswith(signature) and (len(signature) > 3 or name.endswith(".gz")):
            raise InputError(f"{name}: holds {kind}, not {format} shots")
    text = head.decode(encoding_of(head), "replace")
    if format in ("b8", "r8", "ptb64") and _TEXT.fullmatch(text) and re.search(r"\d|shot", text):
        raise InputError(f"{name}: holds text, not {format}; state its format (01, hits or dets)")
