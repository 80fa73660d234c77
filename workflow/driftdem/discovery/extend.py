"""A structure with more classes, and with its loops kept."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from driftdem.discovery.known import Known, in_twos
from driftdem.discovery.sets import Found
from driftdem.structure.mechanisms import Components
from driftdem.structure.model import Component, Detectors, ErrorClass, Instruction, Loop, Structure
from driftdem.structure.sites import Sites

SHORT = 36  # cycles of a loop: room for the longest shape at either end
_TINY = 4  # a loop of so few cycles is never cut, and so may hold classes that occur once


class Extension(NamedTuple):
    structure: Structure
    added: dict[Found, Detectors]  # with the first copy of each
    guessed: list[Found]  # no known errors flip their detectors: they are given no observable


def extended(s: Structure, found: Sequence[Found]) -> Extension:
    """Add each shape in every cycle. A loop ends early if its last cycles have no room for one."""
    if not found:
        return Extension(s, {}, [])
    short, kept = s.shortened(SHORT)
    known = Known(short)
    cuts, bulk, once = [0] * len(s.loops), [], []
    added, guessed = {}, []
    for one in found:
        copies = [copy for copy in known.copies(one) if known.lacks(copy)]
        runs = [_run(loop, copies) for loop in short.loops]
        inside = [sum(x.origin <= min(copy) < x.end for copy in copies) for x in short.loops]
        lost = [
            (x.repeats - run) * (n > 0) for x, run, n in zip(short.loops, runs, inside, strict=True)
        ]
        if not copies or any(
            x.repeats > _TINY and 2 * n > x.repeats for x, n in zip(short.loops, lost, strict=True)
        ):
            continue
        components = _explained(known, one, copies)
        if components is None:
            guessed.append(one)
            components = [_unexplained(known, copy) for copy in copies]
        classes = [
            ErrorClass(tuple(sorted(copy)), one.p, (Instruction(tuple(sorted(ps)), 1.0),))
            for copy, ps in zip(copies, components, strict=True)
        ]
        for k, (loop, run, n) in enumerate(zip(short.loops, runs, lost, strict=True)):
            if run and (loop.repeats > _TINY or not n):
                cuts[k] = max(cuts[k], n)
                first = next(i for i, c in enumerate(classes) if c.detectors[0] >= loop.origin)
                repeats = run + s.loops[k].repeats - loop.repeats
                bulk.append(_placed(classes[first], kept, repeats))
                del classes[first : first + run]
        once += [_placed(c, kept, 1) for c in classes]
        added[one] = tuple(sorted(kept[list(copies[0])].tolist()))
    return Extension(_rebuilt(s, [*s.classes, *bulk, *once], cuts), added, guessed)


def _run(loop: Loop, copies: list[Detectors]) -> int:
    """For how many of the loop's first cycles each copy is the one before it, shifted."""
    first = next((c for c in copies if loop.origin <= min(c) < loop.origin + loop.width), None)
    if first is None:
        return 0
    shifted = (tuple(d + k * loop.width for d in first) for k in count())
    return next(k for k, copy in enumerate(shifted) if k == loop.repeats or copy not in copies)


def _explained(known: Known, found: Found, copies: list[Detectors]) -> list[Components] | None:
    """A copy that no known errors flip follows the nearest one that some do."""
    own = {
        copy: components for copy in known.copies(found) if (components := known.components(copy))
    }
    if not own:
        return None
    result = []
    for copy in copies:
        near = min(own, key=lambda other: abs(other[0] - copy[0]))
        moved = dict(zip(near, copy, strict=True))
        result.append(
            tuple(Component(tuple(sorted(moved[d] for d in ds)), x) for ds, x in own[near])
        )
    return result


def _unexplained(known: Known, copy: Detectors) -> Components:
    whole = tuple(sorted(copy))
    return tuple(Component(part, 0) for part in (in_twos(whole) if known.matchable else [whole]))


def _placed(c: ErrorClass, kept: np.ndarray, repeats: int) -> ErrorClass:
    """A class of the short structure, in the whole one."""
    return c.shifted(int(kept[c.detectors[0]]) - c.detectors[0], repeats)


def _rebuilt(s: Structure, classes: list[ErrorClass], cuts: list[int]) -> Structure:
    """With so many cycles cut from the end of each loop, whose mechanisms then occur once."""
    loops = tuple(x._replace(repeats=x.repeats - n) for x, n in zip(s.loops, cuts, strict=True))
    bulk, once = [], [c for c in classes if c.repeats == 1]
    for c in (c for c in classes if c.repeats > 1):
        loop = loops[s.loop_of(c.detectors[0])]
        bulk.append(c._replace(repeats=loop.repeats))
        once += [c.shifted(k * loop.width) for k in range(loop.repeats, c.repeats)]
    result = replace(s, classes=(*sorted(bulk), *sorted(once)), loops=loops)
    if not any(cuts):
        return result
    stepping = [loop for loop in loops if loop.step]
    points = map(s.coordinates_of, _stored(s, stepping).tolist()) if s.coordinates else ()
    sites = Sites(s).of(_stored(s, loops)).tolist()
    return replace(result, coordinates=tuple(points), sites=tuple(sites))


def _stored(s: Structure, loops: Sequence[Loop]) -> np.ndarray:
    """All detectors but those in the later cycles of these loops."""
    starts = [0, *(loop.end for loop in loops)]
    stops = [*(loop.origin + loop.width for loop in loops), s.num_detectors]
    return np.concatenate([*map(np.arange, starts, stops)])
