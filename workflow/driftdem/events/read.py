"""A record from the user's files: runs in order, with their observable flips where known."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import stim

from driftdem.errors import DataWarning, InputError
from driftdem.events.folder import experiment_folder
from driftdem.events.formats import LengthError, Row
from driftdem.events.load import detect, has_unmeasured_observable, load, name_of, spool
from driftdem.events.names import format_of
from driftdem.events.record import Events
from driftdem.files.models import read_circuit
from driftdem.files.output import STANDARD_STREAM, Pathlike, require_path
from driftdem.progress import progress
from driftdem.structure.experiment import check_experiment
from driftdem.structure.model import Structure

Paths = Pathlike | Sequence[Pathlike]
Sized: TypeAlias = stim.Circuit | stim.DetectorErrorModel | Structure

_APPENDED = "if observables are appended, say so (--in_includes_appended_observables)"


@dataclass(frozen=True)
class Record:
    """Detection events, and apart from them the true observable flips."""

    events: Events
    _num_observables: int
    # Of each run: rows that end in the observables, nothing, or why they are unexpectedly missing.
    _flips: tuple[Events | str | None, ...]

    def flips(self) -> np.ndarray | None:
        """bool[shots, observables], or None unless the files give them for every shot."""
        for reason in self._flips:
            if isinstance(reason, str):
                warnings.warn(reason, DataWarning, stacklevel=2)
        found = [_tail(x, self._num_observables) for x in self._flips if isinstance(x, Events)]
        return np.concatenate(found) if len(found) == len(self._flips) else None


def read_events(
    paths: Paths,
    model: Sized,
    *,
    format: str | None = None,
    appended_observables: bool = False,
    measurements: bool = False,
    sweep: Paths = (),
    sweep_format: str | None = None,
    observables: Paths = (),
    observables_format: str | None = None,
) -> Record:
    """Open consecutive runs of an experiment. Events stay on disk until they are needed.

    Args:
        paths: Files, experiment folders, or "-" for standard input.
        model: A circuit, DEM or structure, which says how many bits a shot has.
        format: One of stim's, or "npy". By default each file's extension, or else "b8".
        appended_observables: Each shot ends in its observable flips.
        measurements: The files hold raw measurements. `model` must then be the circuit.
        sweep: Files of sweep bits, one for each file of measurements.
        observables: Files of true observable flips, in the order of the shots.
    """
    paths, sweep, observables = _listed(paths), _listed(sweep), _listed(observables)
    if not hasattr(model, "num_detectors"):
        raise InputError(f"expected a stim circuit or DEM, not {type(model).__name__}")
    if not paths:
        raise InputError("no file of shots was named")
    if [*paths, *sweep, *observables].count(STANDARD_STREAM) > 1:
        raise InputError("standard input can be read only once")
    if sweep and (not measurements or len(sweep) != len(paths)):
        raise InputError(f"{sweep[0]}: sweep bits go with raw measurements, one file for each")
    if measurements and appended_observables:
        raise InputError(f"{paths[0]}: raw measurements have no observables appended")

    runs = []
    for index, path in enumerate(paths):
        if path != STANDARD_STREAM and os.path.isdir(path):
            if measurements or appended_observables:
                raise InputError(f"{path}: a folder's file names say what they hold; drop the flag")
            runs.append(_folder(path, model))
        elif measurements:
            runs.append(_measured(path, format, model, sweep[index : index + 1], sweep_format))
        else:
            runs.append(_detected(path, format, model, appended_observables))
    events = Events.concatenate(run.events for run in runs)
    record = Record(events, model.num_observables, tuple(f for run in runs for f in run._flips))
    return _with_flips(record, observables, observables_format) if observables else record


def _listed(paths: Paths) -> list[Pathlike]:
    listed = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else list(paths)
    for path in listed:
        require_path(path)
    return listed


def _folder(path: Pathlike, model: Sized) -> Record:
    folder = experiment_folder(path)
    try:
        circuit = read_circuit(folder.circuit)
    except InputError:
        if folder.measurements:
            raise
        circuit = None  # detection events need only the model
    circuits = ((str(path), circuit),) if circuit and circuit.num_detectors else ()
    for name, own in circuits:
        check_experiment(model, own, name)
    if circuit and folder.measurements:
        sweep: list[Pathlike] = [folder.sweep] if folder.sweep else []
        record = _measured(folder.events, None, circuit, sweep, None)
    else:
        record = _detected(folder.events, None, model, False)
    if record.events.num_detectors != model.num_detectors:
        raise InputError(f"{folder.circuit}: the circuit declares no detectors")
    record = replace(record, events=replace(record.events, circuits=circuits))
    if folder.observables and model.num_observables:
        return _with_flips(record, [folder.observables], None)
    return record


def _detected(path: Pathlike, format: str | None, model: Sized, appended: bool) -> Record:
    format = format_of(path, format, "b8")
    # The dets format labels its observables, so it needs no flag to be read.
    observables = model.num_observables if appended or format == "dets" else 0
    row = Row(detectors=model.num_detectors, observables=observables)
    rows = _checked(path, format, row, absent=model.num_observables - observables)
    events = replace(rows, num_detectors=model.num_detectors)
    return Record(events, model.num_observables, (rows if appended else None,))


def _measured(
    path: Pathlike,
    format: str | None,
    circuit: Sized,
    sweep: list[Pathlike],
    sweep_format: str | None,
) -> Record:
    name = name_of(path)
    if not isinstance(circuit, stim.Circuit):
        raise InputError(f"{name}: raw measurements need the circuit that made them (--circuit)")
    measured = _checked(path, format, Row(measurements=circuit.num_measurements))
    bits = None
    if sweep:
        bits = _checked(sweep[0], sweep_format, Row(measurements=circuit.num_sweep_bits))
        _check_shots(sweep, bits.shots, measured.shots)
    elif circuit.num_sweep_bits:
        message = f"{name}: the circuit has sweep bits, but none were given (--sweep); taken as 0"
        warnings.warn(message, DataWarning, stacklevel=3)
    blocks = progress(detect(circuit, measured, bits, name), "converting")
    rows = spool(blocks, name, circuit.num_detectors + circuit.num_observables)
    events = replace(rows, num_detectors=circuit.num_detectors, circuits=((name, circuit),))
    if has_unmeasured_observable(circuit):
        reason = (
            f"{name}: an observable includes Pauli targets, whose flips no measurement records, "
            "so failures cannot be counted; give the true flips with --obs_in"
        )
        return Record(events, circuit.num_observables, (reason,))
    return Record(events, circuit.num_observables, (rows,))


def _with_flips(record: Record, paths: list[Pathlike], format: str | None) -> Record:
    row = Row(observables=record._num_observables)
    flips = tuple(_checked(path, format, row) for path in paths)
    _check_shots(paths, sum(rows.shots for rows in flips), record.events.shots)
    return replace(record, _flips=flips)


def _check_shots(paths: list[Pathlike], found: int, expected: int) -> None:
    if found != expected:
        names = ", ".join(map(name_of, paths))
        raise InputError(f"{names}: {found:,} shots, where the record has {expected:,}")


def _checked(path: Pathlike, format: str | None, row: Row, absent: int = 0) -> Events:
    """Load a file, and refuse one whose first shots show another layout.

    `absent` observables are not expected in the file, but are the likeliest surprise.
    """
    longer = row._replace(observables=absent)
    try:
        rows = load(path, format, row)
    except LengthError as error:
        if absent:
            raise InputError(f"{error}; {_APPENDED}") from None
        raise
    head = rows.raw(0, row.chunk_shots, slice(row.bytes - 1, row.bytes))
    if shots := np.count_nonzero(head[:, 0] & _padding(row)):
        raise InputError(
            f"{name_of(path)}: padding bits past the {row} are set in {shots:,} of the first "
            f"{len(head):,} shots; {_APPENDED if absent else 'is it from another circuit?'}"
        )
    if absent and format_of(path, format, "b8") == "b8" and _fits_better(rows, row, longer):
        raise InputError(f"{name_of(path)}: the bytes repeat as shots of {longer}; {_APPENDED}")
    return rows


def _padding(row: Row) -> np.uint8:
    """The bits of a shot's last byte that hold nothing."""
    return np.uint8(0xFF00 >> (-row.bits % 8) & 0xFF)


def _fits_better(rows: Events, row: Row, longer: Row) -> bool:
    """Whether the bits that would pad longer rows are all clear, beyond any chance."""
    if longer.bytes == row.bytes or rows.shots * row.bytes % longer.bytes or row.chunk_shots < 4:
        return False
    data = rows.raw(0, row.chunk_shots // 4).ravel() & _padding(longer)
    last = data[longer.bytes - 1 :: longer.bytes]
    return bool(not last.any() and len(last) * np.count_nonzero(data) / len(data) > 50)


def _tail(rows: Events, count: int) -> np.ndarray:
    """The last `count` bits of every shot."""
    start = rows.num_detectors - count
    step = Row(rows.num_detectors).chunk_shots
    unpack = partial(np.unpackbits, axis=1, bitorder="little")
    blocks = [
        unpack(rows.raw(first, first + step, slice(start // 8, rows.row_bytes)))
        for first in range(0, rows.shots, step)
    ]
    return np.concatenate(blocks)[:, start % 8 :][:, :count].astype(bool)
