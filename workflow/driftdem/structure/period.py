"""The repeating cycle of an unrolled model, found from its mechanisms alone."""

from dataclasses import replace

import numpy as np

from driftdem.structure.model import ErrorClass, Point, Structure, moved

_MOST_CANDIDATES = 4096
_CHAIN = 12  # a shorter chain of like detectors is more likely space than time
_END_CYCLES = 4  # priors that differ in more cycles than this are drift, not ends


def fold(flat: Structure) -> Structure:
    """Gather the copies of each mechanism into one class, if the model has a period."""
    shapes, priors = _signatures(flat)
    width, first, last = _best_run(shapes)
    if not width:
        return flat
    same = shapes[:-width] == shapes[width:]
    steady = _longest(same & np.isclose(priors[:-width], priors[width:], rtol=1e-6, atol=0))
    if steady[1] - steady[0] >= last - first - _END_CYCLES * width:
        first, last = steady
    else:
        first, last = first + width, last - width
    origin = _layer_start(flat, width, first)
    repeats = (last + width - origin) // width
    lowest = np.array([c.detectors[0] for c in flat.classes])
    start, stop = np.searchsorted(lowest, [origin, origin + repeats * width])
    if repeats < (2 if width > 1 else _CHAIN) or start == stop:
        return flat
    cycles = flat.prior[start:stop].reshape(repeats, -1)
    bulk = [
        c._replace(prior=float(p), repeats=repeats)
        for c, p in zip(flat.classes[start:stop], np.median(cycles, axis=0), strict=False)
    ]
    classes = (*bulk, *flat.classes[:start], *flat.classes[stop:])
    return _fold_coordinates(
        replace(flat, classes=classes, width=width, origin=origin, repeats=repeats)
    )


def _shape(c: ErrorClass) -> int:
    """A hash of the class that is the same wherever it is shifted to."""
    at = c.detectors[0]
    variants = (
        hash(tuple((*(2 * (d - at) for d in ds), obs) for ds, obs in v.pieces)) for v in c.variants
    )
    return hash(tuple(sorted(variants)))


def _signatures(flat: Structure) -> tuple[np.ndarray, np.ndarray]:
    """For each detector, digests of the shapes and priors of the mechanisms that start there."""
    lowest = np.array([c.detectors[0] for c in flat.classes])
    hashes = np.array([_shape(c) for c in flat.classes], dtype=np.int64)
    shapes = np.zeros(flat.num_detectors, dtype=np.int64)
    np.add.at(shapes, lowest, hashes)
    weights = flat.prior * (1 + hashes % 1009 / 1009)
    return shapes, np.bincount(lowest, weights, flat.num_detectors)


def _longest(flags: np.ndarray) -> tuple[int, int]:
    """The longest stretch of true values, as (first, last + 1)."""
    gaps = np.flatnonzero(~np.concatenate([[False], flags, [False]]))
    best = int(np.argmax(np.diff(gaps)))
    return int(gaps[best]), int(gaps[best + 1]) - 1


def _best_run(shapes: np.ndarray) -> tuple[int, int, int]:
    """The shift that maps the longest stretch of detectors onto later ones, and that stretch."""
    used = np.flatnonzero(shapes)
    probes = used[[len(used) * k // 5 for k in (1, 2, 3)]]
    shifts = np.unique([s for d in probes for s in abs(np.flatnonzero(shapes == shapes[d]) - d)])
    best = (0, 0, 0)
    for width in shifts[1:_MOST_CANDIDATES].tolist():
        if len(shapes) - width <= best[2] - best[1]:
            break
        first, last = _longest(shapes[:-width] == shapes[width:])
        if last - first >= max(width, len(shapes) // 4 - width, best[2] - best[1] + 1):
            best = (width, first, last)
        if best[2] - best[1] > 0.9 * len(shapes):
            break
    return best


def _layer_start(flat: Structure, width: int, first: int) -> int:
    """The detector, within a cycle of `first`, at which a round most plausibly begins.

    That is where the time coordinate jumps, and then where the fewest mechanisms cross.
    """
    starts = np.arange(first, first + width)
    spans = np.array(
        [
            (c.detectors[0], c.detectors[-1])
            for c in flat.classes
            if first <= c.detectors[0] <= starts[-1]
        ]
    ).reshape(-1, 2)
    crossings = [np.diff((spans - start) // width).sum() for start in starts]

    def time(d: int) -> float:
        step = _difference(flat, first + width, first)
        return sum(x * s for x, s in zip(flat.coordinates_of(d), step, strict=False))

    no_jump = [time(d + width) <= time(d + width - 1) for d in starts.tolist()]
    return int(starts[np.lexsort((crossings, no_jump))[0]])


def _difference(structure: Structure, later: int, earlier: int) -> Point:
    a, b = structure.coordinates_of(later), structure.coordinates_of(earlier)
    return tuple(x - y for x, y in zip(a, b, strict=False))


def _fold_coordinates(s: Structure) -> Structure:
    """Keep one bulk cycle of coordinates, if each cycle moves them by the same step."""
    step = _difference(s, s.origin + s.width, s.origin)
    if not step:
        return s
    stop = s.origin + s.repeats * s.width
    tail = (moved(point, step, 1 - s.repeats) for point in s.coordinates[stop:])
    folded = replace(s, coordinates=(*s.coordinates[: s.origin + s.width], *tail), step=step)
    for d in range(s.origin + s.width, stop):
        a, b = folded.coordinates_of(d), s.coordinates[d]
        if a != b and (len(a) != len(b) or not np.allclose(a, b, rtol=1e-9)):
            return s
    return folded
