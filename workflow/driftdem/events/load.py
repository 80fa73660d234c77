"""One file of events or raw measurements as a record on disk."""

import io
import os
import re
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import stim

from driftdem import limits
from driftdem.errors import InputError
from driftdem.events.formats import LengthError, Row, chunks, uneven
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
                raise LengthError(f"{name}: {uneven(status.st_size, row)}")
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


def detect(
    circuit: stim.Circuit, measurements: Events, sweep: Events | None, name: str
) -> Iterator[np.ndarray]:
    """Yield packed shots of detection events, with the observable flips appended."""
    for size, limit, what in (
        (circuit.num_qubits, limits.MAX_CONVERTED_QUBITS, "qubit indices"),
        (circuit.num_measurements, limits.MAX_CONVERTED_BITS, "measurements a shot"),
        (circuit.num_detectors, limits.MAX_CONVERTED_BITS, "detectors a shot"),
        (_unrolled_targets(circuit), limits.MAX_CONVERTED_TARGETS, "instruction targets a shot"),
    ):
        if size > limit:
            raise InputError(
                f"{name}: the circuit has {size:,} {what}, and measurements are converted only "
                f"up to {limit:,}; supply detection events"
            )
    step = Row(circuit.num_measurements + circuit.num_detectors).chunk_shots
    step = max(step, 64)  # stim pays for a vector of shots even when given one
    try:
        converter = circuit.compile_m2d_converter()
        for first in range(0, measurements.shots, step):
            yield converter.convert(
                measurements=measurements.block(first, first + step),
                sweep_bits=sweep.block(first, first + step) if sweep else None,
                append_observables=True,
                bit_packed=True,
            )
    except (ValueError, IndexError) as error:
        raise InputError(f"{name}: the circuit cannot convert measurements: {error}") from None


def has_unmeasured_observable(circuit: stim.Circuit) -> bool:
    """Whether an observable includes a Pauli operator, which stim's converter leaves out."""
    return bool(
        re.search(r"(?m)^ *OBSERVABLE_INCLUDE(\[[^\]]*\])?\(\d+\).* !?[XYZ]\d", str(circuit))
    )


def _unrolled_targets(circuit: stim.Circuit) -> int:
    return sum(
        step.repeat_count * (1 + _unrolled_targets(step.body_copy()))
        if isinstance(step, stim.CircuitRepeatBlock)
        else 1 + len(step.targets_copy())
        for step in circuit
    )
