"""New records made from the detectors or shots of another, and kept on disk."""

from collections.abc import Iterator

import numpy as np

from driftdem.errors import InputError
from driftdem.events.load import spool
from driftdem.events.record import Events, as_events
from driftdem.structure.experiment import check_experiment
from driftdem.structure.model import Structure
from driftdem.structure.names import detector_ranges

_BLOCK_BITS = 1 << 25
_NAME = "the rearranged events"


def fitted_to(structure: Structure, events: Events | np.ndarray) -> Events:
    """A record or an array, checked against a structure and with its detectors in that order."""
    for name, circuit in events.circuits if isinstance(events, Events) else ():
        check_experiment(structure, circuit, name)
    events = as_events(events, structure.num_detectors)
    if structure.post_selected:
        _require_silent(events, structure.as_given(np.array(structure.post_selected)))
    return selected(events, np.array(structure.order)) if structure.order else events


def _require_silent(events: Events, detectors: np.ndarray) -> None:
    first, last = detectors.min() // 8, detectors.max() // 8 + 1
    step = max(_BLOCK_BITS // 8 // (last - first), 1)
    for shot in range(0, events.shots, step):
        rows = events.raw(shot, shot + step, slice(first, last))
        ever = np.unpackbits(np.bitwise_or.reduce(rows), bitorder="little")
        if len(fired := detectors[ever[detectors - 8 * first] > 0]):
            raise InputError(
                f"the model is of shots that were post-selected on {detector_ranges(detectors)}, "
                f"but {detector_ranges(fired)} fired in these. Discard the shots in which they "
                "did, or estimate from all shots with no post-selection"
            )


def selected(events: Events, detectors: np.ndarray) -> Events:
    """These detectors of every shot."""

    def blocks() -> Iterator[np.ndarray]:
        step = max(_BLOCK_BITS // max(len(detectors), events.row_bytes), 1)
        for first in range(0, events.shots, step):
            bits = events.raw(first, first + step)[:, detectors // 8] >> (detectors % 8).astype(
                "u1"
            )
            yield np.packbits(bits & 1, axis=1, bitorder="little")

    return spool(blocks(), _NAME, len(detectors))


def detector_range(events: Events, first: int, size: int) -> Events:
    """`size` consecutive detectors of every shot."""

    def blocks() -> Iterator[np.ndarray]:
        for shots in _batches(np.arange(events.shots), size):
            for start in range(0, size, _BLOCK_BITS):
                yield events.cut(shots, first + start, min(_BLOCK_BITS, size - start))

    return spool(blocks(), _NAME, size)


def shuffled(events: Events) -> Events:
    """The shots in a random order, always the same."""
    size, order = events.num_detectors, np.random.default_rng(0).permutation(events.shots)
    return spool((events.cut(shots, 0, size) for shots in _batches(order, size)), _NAME, size)


def _batches(shots: np.ndarray, size: int) -> Iterator[np.ndarray]:
    step = max(_BLOCK_BITS // size, 1)
    return (shots[first : first + step] for first in range(0, len(shots), step))
