"""The levels' part of the maximisation step: the prior, corrected from the widest groups down."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from driftdem.drift.shrinkage import overall, posterior
from driftdem.fit.layout import Layout, shares
from driftdem.fit.moments import Moments
from driftdem.fit.sample import Tally
from driftdem.fit.steps import Momentum
from driftdem.rates.table import HIGHEST
from driftdem.structure.algebra import TINY

_RAREST = 0.02  # of the mean prior: a level starts no lower, or it would never get the blame
_STEEPEST = 0.2  # the furthest that a level falls in one step, where Newton's line crosses zero
_SWEEPS = 4  # over the sources, which go on from where the last step left them
_SPARSE = 1.0  # errors expected in a typical group, below which groups cannot be told apart
_MANY = 1 << 15  # groups, beyond which sparse ones are not worth their cost
_EVEN = 3.0  # standard deviations of chi-squared, within which groups do not differ


@dataclass(eq=False)
class Levels:
    """`p` is the time-averaged rate of each column, and `spread` its relative variance."""

    layout: Layout
    p: np.ndarray
    spread: np.ndarray
    strengths: np.ndarray  # of the sources, relative to the circuit's
    momentum: Momentum
    moments: Moments | None = None

    @classmethod
    def of(cls, layout: Layout) -> "Levels":
        p = np.clip(layout.prior, _RAREST * layout.prior.mean(), HIGHEST)
        sources = 0 if layout.sources is None else layout.sources.shape[0]
        return cls(layout, p, np.ones(len(p)), np.ones(sources), Momentum())

    def sources(self) -> sparse.csr_array | None:
        """What each source gives each unit, at the fitted strengths."""
        loadings = self.layout.sources
        return None if loadings is None else sparse.csr_array(loadings * self.strengths[:, None])

    def update(self, tally: Tally, bias_variance: np.ndarray) -> None:
        """Step to the posterior mean, given Poisson counts with the tally's score and information.

        `bias_variance` is the relative variance that the calibration adds to each unit's count.
        """
        layout, information = self.layout, tally.information[self.layout.unit]
        # What all columns have in common is seen in full, however they are confused.
        common = (tally.seen_total.sum() + 1) / (tally.mean_total.sum() + 1)
        counts = tally.seen_total - (1 - information) * tally.mean_total * common
        exposure = information * tally.mean_total / self.p
        noise = 1 + bias_variance * np.bincount(layout.unit, tally.mean_total) / tally.information
        counts, exposure = counts / noise[layout.unit], exposure / noise[layout.unit]
        if self.moments:
            more = self.moments.exposure(self.p)
            information = (exposure + more) / (exposure / information + more)
            counts, exposure = counts + more * self.moments.p, exposure + more
        factor, variance, _ = overall(counts.sum(), exposure @ layout.prior)
        target, spread = layout.prior * factor, np.full(len(counts), variance / factor**2)
        if layout.sources is not None:
            pooled = (np.bincount(layout.unit, x) for x in (counts, exposure * target))
            factor, variance = self._by_source(layout.sources, *pooled)
            target, spread = target * factor[layout.unit], spread + variance[layout.unit]
        for group in layout.nested:
            factor, variance, leaning = _by_group(
                *(np.bincount(group, x) for x in (counts, exposure * target))
            )
            target = target * factor[group]
            spread = spread * leaning[group] ** 2 + (variance / factor**2)[group]
        change = np.log(np.maximum(target / (self.p * common), _STEEPEST))
        self.p = np.minimum(self.p * common * np.exp(self.momentum(change, information)), HIGHEST)
        # A mechanism that is easily confused also inherits the errors of its neighbours.
        self.spread = spread * (2 - information)
        if self.moments:  # its noise does not fall with the rate, as that of a count does
            copies = np.bincount(layout.unit)[layout.unit]
            self.spread = np.maximum(
                self.spread, 1 / (1 + self.p**2 * copies / self.moments.variance)
            )

    def _by_source(
        self, loadings: sparse.csr_array, counts: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's factor and its relative variance, from the strengths of its sources."""
        weights = shares(loadings)
        for _ in range(_SWEEPS):
            factor = 1 + weights.T @ (self.strengths - 1)
            exposure = weights @ expected + TINY
            # The part of a source's errors that is told from those of the others.
            own = self.strengths * (weights.power(2) @ (expected / factor)) / exposure
            excess = self.strengths * (weights @ (counts / factor - expected))
            seen = np.maximum(own * exposure * self.strengths + excess, 0)
            target, variance, _ = posterior(seen, own * exposure + TINY)
            self.strengths *= np.maximum(target / self.strengths, _STEEPEST) ** Momentum.length(own)
        factor = 1 + weights.T @ (self.strengths - 1)
        return factor, weights.power(2).T @ variance / factor**2


def _by_group(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `posterior`, but exactly 1 unless the groups differ: like cycles then stay alike."""
    ones = np.ones(len(counts))
    counts, expected = np.maximum(counts, 0), expected + TINY
    enough = expected > _SPARSE
    if np.mean(enough) < 0.5 and len(counts) > _MANY:
        return ones, 0 * ones, ones
    factor, variance, leaning = posterior(counts, expected)
    misfit = (
        (counts - expected) ** 2 / np.maximum(expected, _SPARSE) - np.minimum(expected, 1)
    ).sum()
    return (factor if misfit > _EVEN * np.sqrt(2 * len(counts)) else ones), variance, leaning
