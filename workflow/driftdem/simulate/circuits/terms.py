"""The attenuation, -ln(1 - 2p), that a channel gives a mechanism, as a function of g.

docs/simulation.md derives the three forms.
"""

from typing import NamedTuple

import numpy as np

from driftdem.structure.algebra import TINY

_ROUNDING = 1e-12  # keeps a channel that mixes fully on the side where it has a solution


class Term(NamedTuple):
    """2p = c g, with the g of `source`."""

    source: int
    c: float
    unless: tuple[tuple[int, float], ...] = ()  # (source, argument) of each earlier link of a chain
    rivals: tuple[float, ...] = ()  # c of the other two Paulis, for one of a PAULI_CHANNEL_1


class Terms:
    """Many terms, evaluated together."""

    def __init__(self, terms: list[Term]) -> None:
        self._source = np.array([term.source for term in terms])
        self._c = np.array([term.c for term in terms])
        self._links = [(i, *link) for i, term in enumerate(terms) for link in term.unless]
        self._paulis = [i for i, term in enumerate(terms) if term.rivals]
        self._rivals = np.array([terms[i].rivals for i in self._paulis])

    def __len__(self) -> int:
        return len(self._c)

    def __call__(self, g: np.ndarray) -> np.ndarray:
        """Values as [..., term]. They are complex where a flip is likelier than not."""
        twice = self._c * g[..., self._source]
        for i, source, argument in self._links:
            twice[..., i] *= 1 - argument * g[..., source]
        if paulis := self._paulis:
            y, z = (c * g[..., self._source[paulis]] for c in self._rivals.T)
            twice[..., paulis] = _independent(twice[..., paulis], y, z)
        return -np.emath.log(np.where(twice == 1, TINY, 1 - twice))


def _independent(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """2p of X, among three independent flips that equal the disjoint ones; x if there are none."""
    xy, xz, yz = (1 - (a + b) * (1 - _ROUNDING) for a, b in ((x, y), (x, z), (y, z)))
    squares = np.array([xy * xz / yz, xy * yz / xz, xz * yz / xy])
    solvable = ((squares >= 0) & (squares <= 1 + _ROUNDING)).all(axis=0)
    sign = np.where((xy < 0) & (xz < 0), -1, 1)
    return np.where(solvable, 1 - sign * np.sqrt(squares[0].clip(0, 1)), x)
