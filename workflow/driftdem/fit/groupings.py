"""Which groups of units get series of their own."""

from collections.abc import Container

import numpy as np
from scipy import sparse

from driftdem.drift.series import dispersion
from driftdem.fit.factors import CHIP
from driftdem.fit.layout import Layout, shares
from driftdem.fit.sample import Tally
from driftdem.structure.algebra import TINY, TINY32

_SHARED = 0.4  # of the way from drifting apart to drifting as one, that a wide group must come
_CERTAIN = 4.0  # standard deviations by which its drift must exceed the noise
_SCALES = (16, 128, 1024)  # parts into which the record is cut, to measure drift at each pace


def choose(
    layout: Layout, sources: sparse.csr_array | None, tally: Tally, earned: Container[str]
) -> dict[str, sparse.csr_array]:
    """The groupings by name, widest first. The chip and its sites must earn their place.

    Otherwise they would take a little of every narrow drift, which all the others must then undo.
    Those that have `earned` it stay, for the tally no longer shows what they explain.
    """
    middle = layout.edges if sources is None else sources
    chosen = ({} if middle is None else {"middle": middle}) | layout.own
    chip = sparse.csr_array(np.ones((1, len(layout.classes))))
    for name, wide in (("sites", layout.sites if sources is None else None), (CHIP, chip)):
        narrow = next(iter(chosen.values()))
        if wide is not None and (name in earned or _is_shared(wide, narrow, tally)):
            chosen = {name: wide} | chosen
    return chosen


def _is_shared(wide: sparse.csr_array, narrow: sparse.csr_array, tally: Tally) -> bool:
    """Whether, at some time scale, wide groups hold far more drift than if units drifted apart."""
    mean = tally.mean.sum(axis=1, dtype=float)
    both = shares(wide), shares(narrow)
    few, many = ((w.power(2) @ mean**2 / (w @ mean + TINY)).sum() for w in both)
    chance = min(few / many, 1)
    (power, error), (whole, _) = (_power(weights, tally) for weights in both)
    least = np.maximum(whole * (chance + _SHARED * (1 - chance)), _CERTAIN * error)
    return bool((power > least).any())


def _power(weights: sparse.csr_array, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """The excess chi-squared that each finer cut of time adds, and its standard deviation."""
    seen, mean = weights @ tally.seen, weights @ tally.mean + TINY32
    mean *= (seen.sum(axis=1) / mean.sum(axis=1))[:, None]
    noise, bins = dispersion(seen, mean)[0], seen.shape[1]
    parts, squares = np.unique(np.minimum([1, *_SCALES], bins)), []
    for n in parts:
        k, m = (np.add.reduceat(x, np.arange(n) * bins // n, axis=1) for x in (seen, mean))
        squares.append(((k - m) ** 2 / (m + TINY32)).sum())
    dof = np.diff(parts)
    return np.diff(squares) - dof * noise.sum(), np.sqrt(2 * dof * (noise @ noise))
