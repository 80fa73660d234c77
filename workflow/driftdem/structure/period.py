"""The repeating cycles of an unrolled model, found from its mechanisms."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from driftdem.structure.clock import Clock
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import ErrorClass, Loop, Point, Structure, moved
from driftdem.structure.sites import with_sites
from driftdem.structure.stored import bits_of

_MOST_CANDIDATES = 4096
_MOST_LOOPS = 256
# Detectors whose copies suggest the periods to try, as shares of the way through. They are
# spread by the golden ratio, since even steps could all fall on the joints between loops.
_EXAMPLES = (0.5 + np.arange(7) * (5**0.5 - 1) / 2) % 1
_CHAIN = 12  # a shorter chain of like detectors is more likely space than time
END_CYCLES = 4  # priors that differ in more cycles than this are drift, not ends
_FEWEST_MORE = 4  # cycles in a loop other than the longest, which chance could mimic
_COVERED = 0.25  # the least share of the detectors in loops, for the model to count as periodic

Run = tuple[int, int, int]  # a shift, and the range [first, last) that it maps on later detectors


def fold(flat: Structure, clock: Clock | None = None, widest: int | None = None) -> Structure:
    """Gather the copies of each mechanism into one class, wherever the model has a period.

    Periods may nest. The one that repeats more of the model is taken, unless `widest` bounds it.
    """
    clock = clock or Clock(flat.coordinates)
    search = partial(_loops, flat, clock, *_signatures(flat))
    loops = search(widest or flat.num_detectors)
    if loops and not widest:
        loops = max(loops, search(max(loop.width for loop in loops) // _FEWEST_MORE), key=coverage)
    if sum((loop.repeats + 1) * loop.width for loop in loops) < _COVERED * flat.num_detectors:
        return flat

    lowest, once = flat.detectors[:, 0], np.ones(len(flat.classes), bool)
    bulk = []
    for loop in sorted(loops):
        start, stop = np.searchsorted(lowest, [loop.origin, loop.end])
        typical = np.median(flat.prior[start:stop].reshape(loop.repeats, -1), axis=0)
        for c, p in zip(flat.classes[start:stop], typical.tolist(), strict=False):
            bulk.append(c._replace(prior=p, repeats=loop.repeats))
        once[start:stop] = False
    classes = (*bulk, *(flat.classes[c] for c in np.flatnonzero(once)))
    folded = replace(flat, classes=classes, loops=tuple(sorted(loops)))
    return with_sites(_fold_coordinates(folded), clock.marks)


def coverage(loops: Iterable[Loop]) -> int:
    """The detectors that repeat earlier ones. Many short loops count for less than a long one."""
    return sum((loop.repeats - 2) * loop.width for loop in loops)


def _loops(
    flat: Structure, clock: Clock, shapes: np.ndarray, priors: np.ndarray, widest: int
) -> list[Loop]:
    """The longest loop, then the longest on either side of it, and so on."""
    loops: list[Loop] = []
    waiting = [(0, flat.num_detectors)]
    while waiting and len(loops) < _MOST_LOOPS:
        start, stop = waiting.pop(0)
        run = _best_run(shapes, start, stop, widest, partial(clock.is_time, flat))
        width, first, last = run
        if not width or not (loop := _loop(flat, priors, run)):
            continue
        if not loops or loop.repeats >= _FEWEST_MORE:
            loops.append(loop)
            waiting += [(start, first), (last + width, stop)]
    return loops


def _shape(c: ErrorClass, whole: bool) -> int:
    """A hash of the class that is the same wherever it is shifted to; if `whole`, however split."""
    at = c.detectors[0]
    instructions = {(combined(v.components),) if whole else v.components for v in c.instructions}
    # Python hashes numbers modulo 2**61 - 1, and -1 as -2: so masks go by bits, offsets doubled.
    hashes = (
        hash(tuple((*(2 * (d - at) for d in ds), obs and tuple(bits_of(obs))) for ds, obs in v))
        for v in instructions
    )
    return hash(tuple(sorted(hashes)))


def _signatures(flat: Structure) -> tuple[np.ndarray, np.ndarray]:
    """For each detector, digests of the shapes and priors of the mechanisms that start there."""
    lowest = flat.detectors[:, 0]
    # How stim splits a hyperedge depends on the order in which its detectors were declared.
    hashes = np.array([_shape(c, whole=bool(flat.order)) for c in flat.classes], dtype=np.int64)
    shapes = np.zeros(flat.num_detectors, dtype=np.int64)
    np.add.at(shapes, lowest, hashes)
    weights = flat.prior * (1 + hashes % 1009 / 1009)
    return shapes, np.bincount(lowest, weights, flat.num_detectors)


def _longest(flags: np.ndarray) -> tuple[int, int]:
    """The longest run of true values, as (first, last + 1)."""
    gaps = np.flatnonzero(~np.concatenate([[False], flags, [False]]))
    best = int(np.argmax(np.diff(gaps)))
    return int(gaps[best]), int(gaps[best + 1]) - 1


def _best_run(
    shapes: np.ndarray, start: int, stop: int, widest: int, is_time: Callable[..., bool]
) -> Run:
    """The shift in time that maps the longest run of [start, stop) onto later detectors."""
    shapes = shapes[start:stop]
    used = np.flatnonzero(shapes)
    examples = used[(len(used) * _EXAMPLES).astype(int)] if len(used) else used
    shifts = np.unique([s for d in examples for s in abs(np.flatnonzero(shapes == shapes[d]) - d)])
    best, length = (0, 0, 0), 0
    for width in shifts[shifts <= widest][1:_MOST_CANDIDATES].tolist():
        if len(shapes) - width <= length or length > 0.9 * len(shapes):
            break
        first, last = _longest(shapes[:-width] == shapes[width:])
        run = width, start + first, start + last
        # Two like loops also map onto each other, by a shift that fits little more than once.
        longer = last - first - width > length - best[0] if length else True
        if last - first >= width and longer and shapes[first:last].any() and is_time(*run):
            best, length = run, last - first
    return best


def _loop(flat: Structure, priors: np.ndarray, run: Run) -> Loop | None:
    """The whole cycles of a run, without those at its ends whose priors differ."""
    width, first, last = run
    here, later = slice(first, last), slice(first + width, last + width)
    steady = _longest(np.isclose(priors[here], priors[later], rtol=1e-6, atol=0))
    if steady[1] - steady[0] >= last - first - END_CYCLES * width:
        first, last = first + steady[0], first + steady[1]
    else:
        first, last = first + width, last - width
    origin = _layer_start(flat, width, first)
    repeats = (last + width - origin) // width
    if repeats < (2 if width > 1 else _CHAIN):
        return None
    # Detectors that are listed site by site repeat too, but their mechanisms span whole lists.
    rows = _starting(flat, origin, origin + width)
    span = (rows.max(axis=1) - rows[:, 0]).max(initial=0)
    return Loop(origin, width, repeats) if span <= width * max(repeats, END_CYCLES) else None


def _starting(flat: Structure, first: int, last: int) -> np.ndarray:
    """The detectors of the mechanisms whose lowest is in [first, last)."""
    return flat.detectors[slice(*np.searchsorted(flat.detectors[:, 0], [first, last]))]


def _layer_start(flat: Structure, width: int, first: int) -> int:
    """The detector, within a cycle of `first`, at which a round most plausibly begins.

    That is where the time coordinate jumps, and then where the fewest mechanisms cross.
    """
    starts = np.arange(first, first + width)
    rows = _starting(flat, first, first + width)
    spans = np.column_stack([rows[:, 0], rows.max(axis=1, initial=0)])
    crossings = [np.diff((spans - start) // width).sum() for start in starts]
    step = _step(flat, first, width)

    def time(d: int) -> float:
        point = flat.coordinates_of(min(d, flat.num_detectors - 1))
        return max((x * s for x, s in zip(point, step, strict=False) if s), default=0.0)

    no_jump = [time(d + width) <= time(d + width - 1) for d in starts.tolist()]
    return int(starts[np.lexsort((crossings, no_jump))[0]])


def _step(s: Structure, first: int, width: int) -> Point:
    """How far a cycle moves the longest coordinates of the cycle from `first`."""
    points = s.coordinates[first : first + width], s.coordinates[first + width : first + 2 * width]
    moves = (
        tuple(y - x for x, y in zip(a, b, strict=False)) for a, b in zip(*points, strict=False)
    )
    return max(moves, key=len, default=())


def _fold_coordinates(s: Structure) -> Structure:
    """Keep one cycle of coordinates for each loop whose cycles move them by the same step."""
    loops, points = list(s.loops), list(s.coordinates)
    for k, loop in reversed(list(enumerate(s.loops))):
        step, second = _step(s, loop.origin, loop.width), loop.origin + loop.width
        expected = (moved(point, step, 1) for point in s.coordinates[loop.origin : loop.end])
        if step and all(map(_same, s.coordinates[second : loop.end], expected)):
            loops[k] = loop._replace(step=step)
            points[second:] = [moved(point, step, 1 - loop.repeats) for point in points[loop.end :]]
    return replace(s, loops=tuple(loops), coordinates=tuple(points))


def _same(a: Point, b: Point) -> bool:
    return a == b or (len(a) == len(b) and np.allclose(a, b, rtol=1e-9))
