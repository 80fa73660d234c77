"""Every mechanism as one edge in each basis: the graph that pair correlators estimate."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from driftdem.errors import InputError
from driftdem.structure.clock import Clock
from driftdem.structure.decompose import connected
from driftdem.structure.mechanisms import Components, Error, combined, is_graphlike, merge
from driftdem.structure.model import Component, Structure
from driftdem.structure.period import fold
from driftdem.structure.sites import Sites
from driftdem.structure.snapshot import instruction_table

SHORT = 12  # cycles of a loop that show every class


def project(structure: Structure) -> Structure:
    """The edges of Eqs. 1-2, each with the probability of all mechanisms that look like it.

    The components of a decomposed DEM are not always these edges: an error of one edge may be
    written as two boundary edges.
    """
    require_graphlike(structure, "pair-only estimation")
    if all(len(v.components) == 1 for c in structure.classes for v in c.instructions):
        return structure
    short, _ = structure.shortened(SHORT)
    basis = bases(short)
    edges = (
        ((e,), p) for components, p in unrolled_errors(short) for e in edges_of(components, basis)
    )
    return replace(refolded(structure, short, edges), silent=structure.silent)


def unrolled_errors(structure: Structure) -> Iterator[Error]:
    """Every error instruction of a shot, at its prior."""
    flat = structure.split(structure.copies > 0)
    table = instruction_table(flat)
    return zip(table.components, table.probabilities(flat.prior).tolist(), strict=True)


def refolded(structure: Structure, short: Structure, errors: Iterable[Error]) -> Structure:
    """`structure` with other mechanisms, which are given for its `shortened` form."""
    classes, silent = merge(errors)
    detectors = np.arange(short.num_detectors)
    points = tuple(map(short.coordinates_of, detectors.tolist())) if short.coordinates else ()
    silent = tuple(sorted([*short.silent, *silent]))
    new = replace(
        short, classes=tuple(classes), loops=(), coordinates=points, sites=(), silent=silent
    )
    if structure.loops:  # the sites stand in for the qubits, to keep space from passing for time
        sites = tuple(frozenset([site]) for site in Sites(short).of(detectors).tolist())
        new = fold(new, Clock(points, sites))
        repeats = [loop.repeats for loop in new.loops]
        for long, cut in zip(structure.loops, short.loops, strict=True):
            if removed := (long.repeats - cut.repeats) * cut.width:
                k = new.loop_of((cut.origin + cut.end) // 2)
                repeats[k] += removed // new.loops[k].width
        new = new.with_repeats(repeats)
    return replace(
        new, order=structure.order, circuit=structure.circuit, post_selected=structure.post_selected
    )


def is_matchable(structure: Structure) -> bool:
    """Whether every mechanism decomposes into edges."""
    return all(is_graphlike(v.components) for c in structure.classes for v in c.instructions)


def require_graphlike(structure: Structure, user: str, advice: str = "") -> None:
    """Name the first hyperedge that does not decompose into edges."""
    for k, c in enumerate(structure.classes):
        if not all(is_graphlike(v.components) for v in c.instructions):
            raise InputError(
                f"{user} needs edges of one or two detectors, but the hyperedge "
                f"{structure.labels[k]} does not decompose into any{advice}"
            )


def bases(structure: Structure) -> Callable[[int], int]:
    """The basis of each detector: the group of sites that the bulk's edges join it to."""
    s, sites = structure, Sites(structure)
    classes = s.classes[: s.bulk] or s.classes
    links = {
        (e.detectors[0], e.detectors[-1])
        for c in classes
        for v in c.instructions
        for e in v.components
    }
    part = connected(sites.of(np.array(list(links))).tolist(), len(sites))
    return lru_cache(None)(lambda detector: int(part[sites.of(detector)]))


def edges_of(components: Components, basis: Callable[[int], int]) -> list[Component]:
    """The edge that a mechanism looks like in each basis, or else its components there."""
    parts: dict[int, list[Component]] = {}
    for component in components:
        parts.setdefault(basis(component.detectors[0]), []).append(component)
    wholes = ((combined(part), part) for part in parts.values())
    edges = (e for whole, part in wholes for e in ([whole] if len(whole.detectors) <= 2 else part))
    return [edge for edge in edges if edge.detectors]
