"""The `^` decompositions of hyperedges: supplied where missing, and tidied."""

from itertools import combinations

from driftdem.structure.mechanisms import Error, Pieces, combined, is_graphlike
from driftdem.structure.model import Detectors, Piece

_HEAVIEST = 6  # a matchable code has no heavier mechanism, and the search is exponential


def decomposed(errors: list[Error], guide: list[Error]) -> list[Error] | None:
    """Every error split as `guide` splits it, or else into its edges; None if one will not."""
    splits = {combined(pieces): pieces for pieces, _ in guide if is_graphlike(pieces)}
    edges: dict[Detectors, set[int]] = {}
    for pieces in splits.values():
        for piece in pieces:
            edges.setdefault(piece.detectors, set()).add(piece.observables)
    result = []
    for pieces, p in errors:
        whole = combined(pieces)
        split = splits.get(whole) or (pieces if is_graphlike(pieces) else _partition(whole, edges))
        if split is None:
            return None
        result.append((split, p))
    return result


def rejoined(errors: list[Error]) -> list[Error]:
    """Make one edge of two boundary pieces wherever the model has that edge.

    Stim writes some errors of an edge as two boundary edges, which misleads matching.
    """
    edges = {piece for pieces, _ in errors for piece in pieces}

    def joined(pieces: Pieces) -> Pieces:
        for pair in combinations([piece for piece in pieces if len(piece.detectors) == 1], 2):
            if (edge := combined(pair)) in edges:
                return joined(tuple(sorted([edge, *(p for p in pieces if p not in pair)])))
        return pieces

    return [(joined(pieces) if len(pieces) > 1 else pieces, p) for pieces, p in errors]


def _partition(rest: Piece, edges: dict[Detectors, set[int]]) -> Pieces | None:
    """The fewest edges that flip just what `rest` does."""
    if not rest.detectors:
        return None if rest.observables else ()
    if len(rest.detectors) > _HEAVIEST:
        return None
    first, *others = rest.detectors
    options = []
    for partner in (*combinations(others, 1), ()):
        for observables in sorted(edges.get((first, *partner), ())):
            edge = Piece((first, *partner), observables)
            if (remainder := _partition(combined([rest, edge]), edges)) is not None:
                options.append((edge, *remainder))
    return min(options, key=len, default=None)
