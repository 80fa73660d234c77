"""The `^` decompositions of hyperedges: supplied where missing, and tidied."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from driftdem.structure.mechanisms import Components, Error, combined, is_graphlike
from driftdem.structure.model import Component, Detectors

_HEAVIEST = 6  # a matchable code has no heavier mechanism, and the search is exponential
_SMALLEST_BASIS = 3  # connected detectors; fewer are no basis of their own
_QUIET = 0.02  # a boundary edge likelier than this loses more by a split than it gains


def decomposed(errors: list[Error], guide: list[Error]) -> list[Error] | None:
    """Every error split as `guide` splits it, or else into its edges; None if one will not."""
    ranked = sorted(guide, key=lambda error: error[::-1])  # the likeliest comes last, and stays
    splits = {
        combined(components): components for components, _ in ranked if is_graphlike(components)
    }
    edges: dict[Detectors, set[int]] = {}
    for components in splits.values():
        for component in components:
            edges.setdefault(component.detectors, set()).add(component.observables)
    result = []
    for components, p in errors:
        whole = combined(components)
        split = splits.get(whole) or (
            components if is_graphlike(components) else _partition(whole, edges)
        )
        if split is None:
            return None
        result.append((split, p))
    return result


def tidied(errors: list[Error], size: int) -> list[Error]:
    """Write each error as one edge in each basis, except where that would mislead a decoder.

    Stim writes some errors of an edge as two boundary edges, which opens false short cuts, and some
    errors of two bases as one edge, which ties the two graphs together.
    """
    if all(len(components) == 1 for components, _ in errors):
        return errors
    errors = _relabelled(errors)
    edges = {component for components, _ in errors for component in components}
    boundary = {edge.detectors[0]: edge for edge in sorted(edges) if len(edge.detectors) == 1}
    splittable = {
        edge: pair
        for edge in edges
        if len(edge.detectors) == 2
        and set(edge.detectors) <= boundary.keys()
        and combined(pair := tuple(boundary[d] for d in edge.detectors)) == edge
    }
    # An edge that two boundary edges could stand for is trusted only as part of a hyperedge.
    trusted = (edges - splittable.keys()) | {
        e for components, _ in errors if components[1:] for e in components
    }
    basis = connected([edge.detectors for edge in trusted if edge.detectors], size).tolist()
    extent = Counter(basis)
    across = {
        edge: pair
        for edge, pair in splittable.items()
        if len(sides := {basis[d] for d in edge.detectors}) == 2
        and min(extent[side] for side in sides) >= _SMALLEST_BASIS
    }

    def joined(components: Components) -> Components:
        for pair in combinations(
            [component for component in components if len(component.detectors) == 1], 2
        ):
            edge = combined(pair)
            if edge in edges and edge not in across:
                return joined(tuple(sorted([edge, *(p for p in components if p not in pair)])))
        return components

    whole = [(joined(ps) if ps[1:] else across.get(ps[0], ps), p) for ps, p in errors]
    risky = _misleading(whole)
    return [
        old if risky.intersection(old[0]) else new for old, new in zip(errors, whole, strict=True)
    ]


def connected(links: Sequence[Detectors], size: int) -> np.ndarray:
    """Label the connected parts of a graph, in which each link joins its first and last node."""
    first, last = np.array([(link[0], link[-1]) for link in links], np.int64).reshape(-1, 2).T
    return parts(first, last, size)


def parts(low: np.ndarray, high: np.ndarray, detectors: int) -> np.ndarray:
    """Label the connected parts of a graph with these edges."""
    links = sparse.coo_array((np.ones(len(low), bool), (low, high)), (detectors, detectors))
    return connected_components(links, directed=False)[1]


def _relabelled(errors: list[Error]) -> list[Error]:
    """Give each component the observables of its edge alone, where the error's sum allows that.

    How an error's observables are spread over its components is arbitrary, yet decoders believe it.
    """
    alone: defaultdict[Detectors, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for components, p in errors:
        if len(components) == 1:
            alone[components[0].detectors][components[0].observables] += p
    usual = {edge: max(sorted(masks), key=masks.__getitem__) for edge, masks in alone.items()}

    def relabelled(components: Components) -> Components:
        if all(mask in alone.get(edge, (mask,)) for edge, mask in components):
            return components
        new = [Component(edge, usual.get(edge, mask)) for edge, mask in components]
        rest = combined([*components, *new]).observables
        if rest:
            free = [k for k, component in enumerate(components) if component.detectors not in usual]
            if not free:
                return components
            new[free[0]] = combined([new[free[0]], Component((), rest)])
        return tuple(new)

    return [
        (relabelled(components) if components[1:] else components, p) for components, p in errors
    ]


def _misleading(errors: list[Error]) -> set[Component]:
    """The boundary edges after which correlated matching would get a single error wrong.

    Our own decoder damps those correlations (decoding/damping.py), but an exported model cannot.
    Stim's components add to such an edge and so dilute its partners. They are kept where noise is
    so low that single errors decide the failures: see docs/decoding.md.
    """
    total: Counter[Component] = Counter()
    partners: defaultdict[Component, Counter[Component]] = defaultdict(Counter)
    for components, p in errors:
        for edge in components:
            if len(edge.detectors) == 1:
                total.update({edge: p})
                partners[edge].update({other: p for other in components if other != edge})
    risky = set()
    for edge, shared in partners.items():
        if total[edge] > _QUIET:
            continue
        weight = {e: math.log(max(total[edge] / p - 1, 1)) for e, p in shared.items() if p}
        direct = {e.detectors: e for e in weight}
        for pair in combinations(weight, 2):
            detour = combined(pair)
            third = direct.get(detour.detectors, detour)
            if third != detour and weight[pair[0]] + weight[pair[1]] < weight[third]:
                risky.add(edge)
    return risky


def _partition(rest: Component, edges: dict[Detectors, set[int]]) -> Components | None:
    """The fewest edges that flip just what `rest` does."""
    if not rest.detectors:
        return None if rest.observables else ()
    if len(rest.detectors) > _HEAVIEST:
        return None
    first, *others = rest.detectors
    options = []
    for partner in (*combinations(others, 1), ()):
        for observables in sorted(edges.get((first, *partner), ())):
            edge = Component((first, *partner), observables)
            remainder = _partition(combined([rest, edge]), edges)
            if remainder is not None:
                options.append((edge, *remainder))
    return min(options, key=len, default=None)
