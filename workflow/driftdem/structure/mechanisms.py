"""The error instructions of a DEM, merged into one class per set of detectors."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import chain

import stim

from driftdem.errors import InputError
from driftdem.limits import MAX_WEIGHT
from driftdem.structure.algebra import TINY, either
from driftdem.structure.model import Component, Detectors, ErrorClass, Instruction

Components = tuple[Component, ...]
Error = tuple[Components, float]


def parse(dem: stim.DetectorErrorModel) -> Iterator[Error]:
    """Each error instruction as its pieces and probability. Text is stim's fastest way out."""
    known: dict[str, Component] = {}
    for line in str(dem.flattened().without_tags()).splitlines():
        if line.startswith("error"):
            p, _, targets = line[6:].partition(")")
            pieces = []
            for text in targets.split("^"):
                text = text.strip()
                pieces.append(known.get(text) or known.setdefault(text, _piece(text)))
            while len(pieces) > 1 and not (bare := min(pieces)).detectors:
                pieces.remove(bare)  # it flips only observables, which another piece takes over
                pieces[0] = combined([pieces[0], bare])
            yield tuple(sorted(pieces)), float(p)


def combined(pieces: Iterable[Component]) -> Component:
    """What the pieces flip together."""
    detectors: set[int] = set()
    observables = 0
    for piece in pieces:
        detectors.symmetric_difference_update(piece.detectors)
        observables ^= piece.observables
    return Component(tuple(sorted(detectors)), observables)


def is_graphlike(pieces: Components) -> bool:
    return all(len(piece.detectors) <= 2 for piece in pieces)


def merge(errors: Iterable[Error]) -> tuple[list[ErrorClass], tuple[tuple[int, float], ...]]:
    """Classes in order of their detectors, and the mechanisms that flip no detector."""
    groups: dict[Detectors, dict[Components, float]] = {}
    for pieces, p in errors:
        symptom = pieces[0] if len(pieces) == 1 else combined(pieces)
        group = groups.setdefault(symptom.detectors, {})
        group[pieces] = either(group.get(pieces, 0.0), p)
    unseen = groups.pop((), {})
    classes = [_error_class(detectors, groups[detectors]) for detectors in sorted(groups)]
    silent = [(combined(pieces).observables, p) for pieces, p in unseen.items()]
    # A class keeps at most its first variant above one half. The others that are so almost always
    # happen, and cancel on the detectors but not on the observables.
    usual = [pieces for group in groups.values() for pieces, p in group.items() if p > 0.5]
    usual += [c.variants[0].pieces for c in classes if c.prior > 0.5]
    silent.append((combined(chain.from_iterable(usual)).observables, 1.0))
    return classes, tuple(sorted(item for item in silent if item[0]))


def _error_class(detectors: Detectors, group: dict[Components, float]) -> ErrorClass:
    if len(detectors) > MAX_WEIGHT:
        raise InputError(
            f"the mechanism at D{detectors[0]} flips {len(detectors)} detectors; "
            f"the limit is {MAX_WEIGHT}"
        )
    if len(group) == 1:
        ((pieces, p),) = group.items()
        return ErrorClass(detectors, p, (Instruction(pieces, 1.0),))
    ranked = sorted(group.items(), key=lambda item: (-float(f"{item[1]:.9g}"), item[0]))
    weights = [-math.log(max(abs(1 - 2 * p), 1e-15)) + TINY for _, p in ranked]
    variants = (Instruction(v[0], w / sum(weights)) for v, w in zip(ranked, weights, strict=True))
    return ErrorClass(detectors, reduce(either, group.values()), tuple(variants))


def _piece(text: str) -> Component:
    detectors: set[int] = set()
    observables = 0
    for target in text.split():
        if target[0] == "D":
            detectors ^= {int(target[1:])}
        else:
            observables ^= 1 << int(target[1:])
    return Component(tuple(sorted(detectors)), observables)
