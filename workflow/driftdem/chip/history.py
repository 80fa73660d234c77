"""How each group of operations moves over time, against its mean. See docs/strengths.md."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from driftdem.chip.observed import attenuation_errors, bounded_attenuation, sampled_rows
from driftdem.chip.regression import Regression
from driftdem.rates.factored import Factored
from driftdem.rates.table import Rates

_BLOCK_CELLS = 1 << 21
_LEARNING_ROWS, _LEARNING_STEPS = 256, 4
_WIDE = 10.0  # the relative change that is expected of the chip, and at first of every group
_NARROW = 0.3  # and at least of any group, since a short burst can miss the sampled rows
_LOWEST = 0.02  # of its mean: a strength is never zero


class History(NamedTuple):
    """Both as [bins, groups]."""

    factors: np.ndarray  # on the group's mean attenuation
    variance: np.ndarray  # that the time course adds to the mean's


def history(rates: Rates, fit: Regression) -> History:
    """Each bin's departure from the mean, by ridge regression on the groups' fitted errors."""
    patterns = sparse.csr_array(fit.by_group @ fit.loadings)
    shape = rates.bins, patterns.shape[0]
    found = History(np.ones(shape, np.float32), np.zeros(shape, np.float32))
    # Loops that differ leave a residue beside the fit, which is drift.
    several = rates.axis == "rounds" and len(rates.structure.loops) > 1
    mean = fit.fitted if several else fit.observed.seen
    together = isinstance(rates.table, Factored)  # a series moves its classes, and errs, as one

    def departures(rows: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p, stderr = (x[:, classes] for x in rates.pooled(rows))
        seen, errors = bounded_attenuation(p), attenuation_errors(p, stderr)
        level = fit.observed.stated[classes] * (seen / (fit.observed.seen[classes] + 1e-12)) ** 2
        return seen - mean[classes], np.sqrt(np.maximum(errors**2 - level, 0))

    for rows, classes in _loops(rates) if rates.bins > 1 else ():
        moving = np.flatnonzero(patterns[:, classes].sum(axis=1))
        change, errors = departures(sampled_rows(rows, _LEARNING_ROWS), classes)
        noise = fit.posterior.noise[classes] + (0 if together else (errors**2).mean(axis=0))
        solver = _solver(patterns[moving][:, classes], noise, change).astype(np.float32)
        for block in np.array_split(rows, len(rows) * len(classes) // _BLOCK_CELLS + 1):
            change, errors = (x.astype(np.float32) for x in departures(block, classes))
            variance = (errors @ solver) ** 2 if together else errors**2 @ solver**2
            found.factors[np.ix_(block, moving)] = np.maximum(1 + change @ solver, _LOWEST)
            found.variance[np.ix_(block, moving)] = variance
    return found


def _solver(patterns: sparse.csr_array, noise: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """[classes, groups]: from a change of the attenuations to the groups' relative changes.

    Each is the chip's change plus its own, whose typical size is learned from the `changes`.
    """
    weighted = sparse.csr_array(patterns / noise)
    gram, scores = (weighted @ patterns.T).toarray(), weighted @ changes.T
    sizes = np.full(len(gram), _WIDE**2)
    for _ in range(_LEARNING_STEPS):
        pull = 1 / sizes
        chip = pull / (pull.sum() + _WIDE**-2)  # its posterior mean is chip @ (groups' changes)
        factor = cho_factor(gram + np.diag(pull) - np.outer(pull, chip), check_finite=False)
        found = cho_solve(factor, scores, check_finite=False)
        sizes = ((found - chip @ found) ** 2).mean(axis=1) + _NARROW**2
    return weighted.T @ cho_solve(factor, np.eye(len(gram)), check_finite=False)


def _loops(rates: Rates) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows, and the classes that occur in them: on the rounds axis, those of one loop."""
    s, rows = rates.structure, np.arange(rates.bins)
    if rates.axis == "shots":
        yield rows, np.arange(len(s.classes))
        return
    now = np.searchsorted(s.first_cycles[1:], (rates.edges[:-1] + rates.edges[1:]) / 2)
    for k in np.unique(now):
        yield rows[now == k], np.flatnonzero(s.loop_of(s.detectors[: s.bulk, 0]) == k)
