"""The graph that pair correlators estimate: every mechanism projected on each basis."""

from collections.abc import Callable, Iterable

from driftdem.errors import InputError
from driftdem.structure.mechanisms import Pieces, combined, is_graphlike, merge
from driftdem.structure.model import Detectors, Piece, Structure
from driftdem.structure.period import fold
from driftdem.structure.variants import variant_table

_SHORT = 12  # bulk cycles that show every class


def project(structure: Structure) -> Structure:
    """The edges of Eqs. 1-2, each with the probability of all mechanisms that look like it.

    A basis is a connected part of the matching graph. The pieces of a decomposed DEM are not
    these edges: stim may write a two-detector error in one basis as two boundary edges.
    """
    require_graphlike(structure, "pair-only estimation")
    if all(len(v.pieces) == 1 for c in structure.classes for v in c.variants):
        return structure
    extra = max(structure.repeats - _SHORT, 0) if structure.bulk else 0
    short = structure.with_cycles(structure.cycles - extra) if extra else structure
    flat, _ = short.split(short.prior >= 0)
    table = variant_table(flat)
    basis = bases((e.detectors for pieces in table.pieces for e in pieces), flat.num_detectors)
    errors = zip(table.pieces, table.probabilities(flat.prior).tolist(), strict=True)
    classes, _ = merge(((edge,), p) for pieces, p in errors for edge in edges_of(pieces, basis))
    coordinates = tuple(map(flat.coordinates_of, range(flat.num_detectors)))
    graph = fold(
        Structure(
            tuple(classes),
            flat.num_detectors,
            flat.num_observables,
            coordinates=coordinates if flat.coordinates else (),
            silent=flat.silent,
        )
    )
    if not extra:
        return graph
    return graph.with_cycles(graph.cycles + extra * structure.width // graph.width)


def require_graphlike(structure: Structure, user: str) -> None:
    """Name the first hyperedge that does not decompose into edges."""
    for c, label in zip(structure.classes, structure.labels, strict=True):
        if not all(is_graphlike(v.pieces) for v in c.variants):
            raise InputError(
                f"{user} needs edges of one or two detectors, but the hyperedge {label} "
                "does not decompose into any"
            )


def bases(links: Iterable[Detectors], size: int) -> Callable[[int], int]:
    """Label the connected parts of a graph whose detectors are taken modulo `size`."""
    root = list(range(size))

    def basis(detector: int) -> int:
        d = detector % size
        while root[d] != d:
            root[d] = root[root[d]]
            d = root[d]
        return d

    for detectors in links:
        root[basis(detectors[0])] = basis(detectors[-1])
    return basis


def edges_of(pieces: Pieces, basis: Callable[[int], int]) -> list[Piece]:
    """The edge that a mechanism looks like in each basis."""
    parts: dict[int, list[Piece]] = {}
    for piece in pieces:
        parts.setdefault(basis(piece.detectors[0]), []).append(piece)
    wholes = ((combined(part), part) for part in parts.values())
    return [e for whole, part in wholes for e in ([whole] if len(whole.detectors) <= 2 else part)]
