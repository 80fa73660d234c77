"""From operations, whose loadings may depend on one another, to sources, whose loadings do not."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from driftdem.structure import decompose

_DIGITS = 5  # to which loadings must agree to be alike: circuits are written with six
_TOLERANCE = 10.0**-_DIGITS


@dataclass
class _Source:
    """Both by number: its loading on each class, and how much of that each operation gives."""

    loading: dict[int, float]
    members: dict[int, float]

    def absorb(self, other: "_Source") -> None:
        for mine, theirs in (self.loading, other.loading), (self.members, other.members):
            for key, value in theirs.items():
                mine[key] = mine.get(key, 0.0) + value

    def seen(self, bulk: int) -> dict[int, float]:
        """The loadings that tell it from others: those in the bulk, if it has any."""
        return {c: x for c, x in self.loading.items() if c < bulk} or self.loading


def alike(own: sparse.csr_array, bulk: int) -> np.ndarray:
    """A label for each row of [operations, classes], shared by those that are proportional."""
    labels: dict[tuple | int, int] = {}
    found = []
    for row in range(own.shape[0]):
        seen = _Source(_row(own, row), {}).seen(bulk)
        total = sum(seen.values())
        pattern = tuple(sorted((c, round(x / total, _DIGITS)) for c, x in seen.items()))
        found.append(labels.setdefault(pattern or row, len(labels)))
    return np.array(found)


def separate(
    own: sparse.csr_array, bulk: int, kinds: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """The sources' loadings, the shares of operations in them, and the first operation of each.

    `own` is [operations, classes], and `kinds` has the bulk class that each class is like.
    A first or last cycle is too little to tell apart the operations of every cycle.
    """
    joined: dict[int, _Source] = {}
    for row, label in enumerate(alike(own, bulk).tolist()):
        source = _Source(_row(own, row), {})
        source.members[row] = sum(source.seen(bulk).values())
        if joined.setdefault(label, source) is not source:
            joined[label].absorb(source)

    sources = []
    for group in _entangled(list(joined.values()), bulk):
        for first, *others in _entangled(_peeled(group, bulk, kinds), bulk):
            for other in others:
                first.absorb(other)
            sources.append(first)
    shares = _matrix([_normalised(source.members) for source in sources], own.shape[0])
    named = np.array([next(iter(source.members)) for source in sources], dtype=int)
    return _matrix([source.loading for source in sources], own.shape[1]), shares.T.tocsr(), named


def _peeled(group: list[_Source], bulk: int, kinds: np.ndarray) -> list[_Source]:
    """From each source, narrowest first, hand to the earlier ones all that looks like them."""
    kept: list[_Source] = []
    starting: defaultdict[int, list[_Source]] = defaultdict(list)  # by their lowest class
    for source in sorted(group, key=lambda source: len(source.seen(bulk))):
        rest = dict(source.seen(bulk))
        members = _normalised(source.members)
        narrower = [other for c in rest for other in starting[c]]
        for other in sorted(narrower, key=lambda other: -len(other.seen(bulk))):
            pattern = other.seen(bulk)
            if not pattern.keys() <= rest.keys():
                continue
            times = min(rest[c] / x for c, x in pattern.items())
            parts = {c: times * x / rest[c] for c, x in pattern.items()}
            parts = {c: 1.0 if x > 1 - _TOLERANCE else x for c, x in parts.items()}
            amount = sum(rest[c] * x for c, x in parts.items())
            rest = {c: x * (1 - parts.get(c, 0)) for c, x in rest.items() if parts.get(c) != 1}
            taken = {
                c: x * (parts.get(c, parts.get(kinds[c], 0)) if rest else 1)
                for c, x in source.loading.items()
            }
            source.loading = {c: x - taken[c] for c, x in source.loading.items() if x > taken[c]}
            given = {member: amount * x for member, x in members.items()}
            other.absorb(_Source({c: x for c, x in taken.items() if x}, given))
        if rest:
            source.members = {member: sum(rest.values()) * x for member, x in members.items()}
            starting[min(rest)].append(source)
            kept.append(source)
    return kept


def _entangled(sources: list[_Source], bulk: int) -> list[list[_Source]]:
    """The smallest groups such that every linear dependence lies within one."""
    if len(sources) < 2:
        return [sources] if sources else []
    seen = [source.seen(bulk) for source in sources]
    rows = _matrix(seen, 1 + max(map(max, seen)))
    # A source with a class to itself depends on no other. That settles nearly all of them.
    suspects, marks = np.arange(len(sources)), rows.sign()
    while (alone := marks[suspects] @ (marks[suspects].sum(axis=0) == 1) > 0).any():
        suspects = suspects[~alone]
    links = np.zeros((2, 0), int)
    if len(suspects):
        gram = (rows[suspects] @ rows[suspects].T).toarray()
        norms = np.sqrt(gram.diagonal())
        root, pivots, rank, _ = lapack.dpstrf(gram / np.outer(norms, norms), tol=_TOLERANCE**2)
        free, bound = np.nonzero(
            abs(solve_triangular(root[:rank, :rank], root[:rank, rank:])) > _TOLERANCE
        )
        links = suspects[pivots - 1][np.array([free, rank + bound])]
    groups = defaultdict(list)
    for source, label in zip(
        sources, decompose.parts(links[0], links[1], len(sources)), strict=True
    ):
        groups[label].append(source)
    return list(groups.values())


def _row(matrix: sparse.csr_array, row: int) -> dict[int, float]:
    held = slice(*matrix.indptr[row : row + 2])
    entries = zip(matrix.indices[held].tolist(), matrix.data[held].tolist(), strict=True)
    return {column: x for column, x in entries if x}


def _normalised(amounts: dict[int, float]) -> dict[int, float]:
    total = sum(amounts.values())
    return {key: amount / total for key, amount in amounts.items()}


def _matrix(rows: list[dict[int, float]], width: int) -> sparse.csr_array:
    values = np.array([x for row in rows for x in row.values()])
    columns = np.array([c for row in rows for c in row], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((values, columns, starts), shape=(len(rows), width)).sorted_indices()
