"""The rates of the carrying edges, by expectation-maximisation.

An edge's rate is its level times factors that drift: the chip's, its sites' and its own. Each pass
infers which edges fired under the present rates, and refits the level and each factor to that.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.rates.auto.carriers import Carriers
from driftdem.rates.auto.levels import shrink
from driftdem.rates.auto.series import Series, dispersion
from driftdem.rates.auto.shapes import Shapes
from driftdem.structure.algebra import probability

_PASSES = 10
_SHAPE_PASSES = (0, 1, 3, 6, 9)  # levels converge more slowly than shapes, and cost less
_SETTLED = 0.003  # relative change of the levels at which a still model is done
_BIAS = 0.01  # relative error of belief propagation, added to every standard error
_HIGHEST = 0.49


class Estimate(NamedTuple):
    """Probabilities and their variances, as [edges or mechanisms, bins]."""

    p: np.ndarray
    variance: np.ndarray


@dataclass
class _Factor:
    """One drifting factor for each group of kinds of edge."""

    groups: sparse.csr_array  # [groups, kinds]
    shared: float  # the part of a misattributed error that stays inside its group
    after: "_Factor | None" = None  # fitted only for the groups where that one drifts
    shapes: Shapes = field(default_factory=Shapes)
    x: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))  # [groups, bins]
    variance: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))

    def by_kind(self, values: np.ndarray) -> np.ndarray:
        if values.shape == (1, 1):
            return values
        return self.groups.T @ values / self.groups.sum(axis=0)[:, None]

    def refit(
        self, seen: np.ndarray, predicted: np.ndarray, mean: np.ndarray, sharp: np.ndarray
    ) -> None:
        """Fit to the posterior counts `seen`, updating in place what the model makes of them.

        `mean` is the number of errors under the model, and `predicted` the posterior count that it
        expects. An error adds only `sharp` to its own edge's count.
        """
        sharp = (sharp + self.shared * (1 - sharp))[:, None]
        before = self.by_kind(self.x)
        counts, now = self.groups @ seen, self.groups @ predicted
        exposure = self.groups @ (sharp * mean / before)
        signal = self.groups @ (sharp * mean)
        expected = signal.sum(axis=1) / (self.groups @ mean).sum(axis=1)
        measured, dof = dispersion(counts, now)
        noise = (measured * dof + 30 * expected) / (dof + 30)
        rest = np.maximum(now - signal, 0)
        background = rest.sum(axis=1) / exposure.sum(axis=1)
        counts = counts - rest + background[:, None] * exposure  # as if it were uniform
        active = np.arange(len(counts))
        if self.after:
            active = np.flatnonzero(np.ptp(self.after.x, axis=1) > 0.05)
        x, self.variance = np.ones(counts.shape), np.zeros(counts.shape)
        if len(active):
            series = [
                Series(counts[g] / noise[g], exposure[g] / noise[g], background[g]) for g in active
            ]
            x[active], self.variance[active] = self.shapes.fit(series)
        self.x = self.x + np.minimum(1.5 * expected, 1)[:, None] * (x - self.x)
        change = mean * (self.by_kind(self.x) / before - 1)
        predicted += sharp * change
        np.maximum(predicted, 0, out=predicted)
        mean += change


def fit_edges(carriers: Carriers, events: Events, edges: np.ndarray) -> Estimate:
    """Fit in the bins that `edges` bound; with one bin, the model is static."""
    samples = carriers.frames.samples(events.shots, edges)
    prior = np.minimum(probability(carriers.incidence @ carriers.mechanism_prior), _HIGHEST)
    kinds = carriers.kinds
    pool = sparse.csr_array((np.ones(len(kinds)), (kinds, np.arange(len(kinds)))))
    factors = _factors(carriers) if len(samples) > 1 else []
    level, drift = prior, np.ones((pool.shape[0], len(samples)))
    for step in progress(range(_PASSES), "fitting"):
        p = np.minimum(level[:, None] * drift[kinds], _HIGHEST)
        seen, sharp = _expectation(carriers, events, edges, p)
        mean = p * samples
        total = mean.sum(axis=1)

        # Newton's step is 1 / sharp times the plain one, less for what all edges have in common.
        common = (seen.sum() + 1) / (total.sum() + 1)
        effective = sharp * total * common + seen.sum(axis=1) - total * common
        factor, spread = shrink(effective, sharp * total * prior / level, kinds)
        ratio = prior * factor / level / common
        ratio = np.where(ratio < 1, np.maximum(ratio, 0.2), ratio) ** np.minimum(1.5 * sharp, 1)
        level = np.minimum(level * common * ratio, _HIGHEST)
        if not factors and abs(common * ratio - 1) @ total < _SETTLED * total.sum():
            break
        if factors and step in _SHAPE_PASSES:
            predicted = pool @ (mean * (common * (1 + sharp * (ratio - 1)))[:, None])
            mean = pool @ (mean * (common * ratio)[:, None])
            sharp = pool @ (sharp * total) / (pool @ total)
            seen = pool @ seen
            drift = np.ones_like(drift)
            for each in factors:
                each.refit(seen, predicted, mean, sharp)
                drift *= each.by_kind(each.x)
    p = np.minimum(level[:, None] * drift[kinds], _HIGHEST)
    moving = sum((f.by_kind(f.variance / f.x**2) for f in factors), np.zeros_like(drift))
    return Estimate(p, p**2 * (moving[kinds] + spread[:, None] + _BIAS**2))


def _factors(carriers: Carriers) -> list[_Factor]:
    """From the widest groups to the narrowest. A second factor takes what one family cannot."""
    kinds = carriers.sites.shape[1]
    chip = _Factor(sparse.csr_array(np.ones((1, kinds))), 1.0)
    own = _Factor(sparse.eye_array(kinds, format="csr"), 0.0)
    sites = [_Factor(carriers.sites, 0.5)] if 2 < carriers.sites.shape[0] < kinds else []
    import os

    if os.environ.get("NOSITES"):
        sites = []
    return [chip, _Factor(chip.groups, 1.0, chip), *sites, own, _Factor(own.groups, 0.0, own)]


def _expectation(
    carriers: Carriers, events: Events, edges: np.ndarray, p: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior counts, [edges, bins], and the part of its own errors that each edge receives."""
    total, squares = np.zeros(p.shape[::-1]), np.zeros(len(p))
    for chunk in carriers.frames.chunks(events, int(edges[-1])):
        bins, cuts = chunk.bins(edges)
        carriers.posteriors(chunk, cuts, p.T[bins], total[bins], squares)
    sums = total.sum(axis=0)
    mean = sums / carriers.frames.samples(events.shots, edges).sum()
    sharp = (squares - mean * sums + 1) / (sums * (1 - mean) + 1.25)
    return total.T, np.clip(sharp, 0.05, 1)
