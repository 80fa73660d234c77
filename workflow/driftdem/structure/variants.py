"""From the rate of a class to the probabilities of its error instructions."""

from typing import NamedTuple

import numpy as np

from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Piece, Structure


class VariantTable(NamedTuple):
    """One row for each variant of each class, in order."""

    owner: np.ndarray
    share: np.ndarray
    pieces: list[tuple[Piece, ...]]

    def probabilities(self, p: np.ndarray) -> np.ndarray:
        """Split each class's probability (last axis) among its variants, as the prior does."""
        whole = np.asarray(p, dtype=float)[..., self.owner]
        part = probability(attenuation(whole) * self.share)
        likeliest = np.diff(self.owner, prepend=-1) > 0
        part = np.where(likeliest & (whole > 0.5), 1 - part, part)
        return np.where(self.share == 1, np.where(likeliest, whole, part), part)


def variant_table(structure: Structure) -> VariantTable:
    rows = [(i, v) for i, c in enumerate(structure.classes) for v in c.variants]
    return VariantTable(
        np.array([i for i, _ in rows]),
        np.array([v.share for _, v in rows]),
        [v.pieces for _, v in rows],
    )
