"""Drift that edges share: a factor for the chip, for each site and for each kind of edge."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.rates.shapes.mixture import Shapes
from driftdem.rates.shapes.series import Series, dispersion

_DRIFTS = 0.05  # range of a factor above which a second one is sought in what it leaves


class Tally(NamedTuple):
    """What a pass of belief propagation says, as [series of edges, bins]."""

    seen: np.ndarray  # the posterior counts
    predicted: np.ndarray  # what the model expects of them
    mean: np.ndarray  # the model's number of errors
    sharp: np.ndarray  # [series]: how much one more error adds to its own edge's count


@dataclass
class Factor:
    """One relative rate over time for each group of series; a series takes its groups' mean."""

    groups: sparse.csr_array  # [groups, series]
    shared: float  # the part of a misattributed error that stays inside its group
    after: "Factor | None" = None  # only the groups in which that one drifts are fitted
    shapes: Shapes = field(default_factory=Shapes)
    x: np.ndarray = field(default_factory=lambda: np.ones(()))  # [groups, bins], once fitted
    variance: np.ndarray = field(default_factory=lambda: np.zeros(()))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self.groups.T @ values / self.groups.sum(axis=0)[:, None] if values.ndim else values

    def fit(self, tally: Tally) -> Tally:
        """Take a Newton step, and return the tally as it should be after that step."""
        sharp = (tally.sharp + self.shared * (1 - tally.sharp))[:, None]
        before = self.spread(self.x)
        counts, predicted = self.groups @ tally.seen, self.groups @ tally.predicted
        signal = self.groups @ (sharp * tally.mean)
        exposure = self.groups @ (sharp * tally.mean / before)
        response = signal.sum(axis=1) / (self.groups @ tally.mean).sum(axis=1)
        # If the model is right the counts' dispersion is their response; hardware is noisier.
        measured, dof = dispersion(counts, predicted)
        noise = (measured * dof + 30 * response) / (dof + 30)
        rest = np.maximum(predicted - signal, 0)
        background = rest.sum(axis=1) / exposure.sum(axis=1)
        counts += background[:, None] * exposure - rest  # as if the background were uniform

        x, self.variance = np.ones(counts.shape), np.zeros(counts.shape)
        active = np.arange(len(x))
        if self.after:
            active = np.flatnonzero(np.ptp(self.after.x, axis=1) > _DRIFTS)
        if len(active):
            series = [
                Series(counts[g] / noise[g], exposure[g] / noise[g], background[g]) for g in active
            ]
            x[active], self.variance[active] = self.shapes.fit(series)
        # Neighbours step at once, so those that are easily confused must step less.
        self.x = self.x + np.minimum(1.5 * response, 1)[:, None] * (x - self.x)
        change = tally.mean * (self.spread(self.x) / before - 1)
        predicted = np.maximum(tally.predicted + sharp * change, 0)
        return tally._replace(predicted=predicted, mean=tally.mean + change)


def choose(sites: sparse.csr_array, kinds: sparse.csr_array, tally: Tally) -> list[Factor]:
    """Fit kinds alone, then after the chip, then after its sites too, and keep the likeliest.

    `sites` is [sites, kinds], and `kinds` is [kinds, series of the tally].
    """
    wider = [Factor(sparse.csr_array(np.ones((1, kinds.shape[1]))), 1.0)]
    wider += [Factor(sites @ kinds, 0.5)] if 2 < sites.shape[0] < sites.shape[1] else []
    options: list[list[Factor]] = []
    for used in range(len(wider) + 1):
        if used:
            tally = wider[used - 1].fit(tally)
            if wider[used - 1].shapes.evidence < 1:
                continue
        own = Factor(kinds, 0.0)
        own.fit(tally)
        options.append([*wider[:used], own])
    best = max(options, key=lambda factors: sum(f.shapes.evidence for f in factors))
    # A second factor takes what one family of shapes cannot: a burst on top of a line, say.
    factors = [g for f in best for g in (f, Factor(f.groups, f.shared, after=f))]
    if kinds.shape[0] < kinds.shape[1]:
        factors.append(Factor(sparse.eye_array(kinds.shape[1], format="csr"), 0.0))
    return factors


def refit(factors: list[Factor], tally: Tally) -> list[Factor]:
    for factor in factors:
        tally = factor.fit(tally)
    return factors
