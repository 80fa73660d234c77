"""The graph that pair correlators estimate: every mechanism projected on each basis."""

from driftdem.errors import InputError
from driftdem.structure.decompose import is_graphlike
from driftdem.structure.mechanisms import Error, combined, merge
from driftdem.structure.model import Piece, Structure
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
    errors = list(zip(table.pieces, table.probabilities(flat.prior).tolist(), strict=True))
    classes, _ = merge(_projected(errors, flat.num_detectors))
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


def _projected(errors: list[Error], num_detectors: int) -> list[Error]:
    root = list(range(num_detectors))

    def basis(d: int) -> int:
        while root[d] != d:
            root[d] = root[root[d]]
            d = root[d]
        return d

    for pieces, _ in errors:
        for piece in pieces:
            root[basis(piece.detectors[0])] = basis(piece.detectors[-1])
    edges: list[Error] = []
    for pieces, p in errors:
        parts: dict[int, list[Piece]] = {}
        for piece in pieces:
            parts.setdefault(basis(piece.detectors[0]), []).append(piece)
        for part in parts.values():
            whole = combined(part)
            edges += [((piece,), p) for piece in ([whole] if len(whole.detectors) <= 2 else part)]
    return edges
