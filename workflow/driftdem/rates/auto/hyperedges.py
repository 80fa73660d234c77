"""From the carrying edges to every mechanism, with the help of multi-point correlators."""

import numpy as np
from scipy import sparse

from driftdem.correlators.counts import closure_of, count
from driftdem.events.record import Events
from driftdem.rates.auto.carriers import Carriers
from driftdem.rates.auto.edges import Estimate
from driftdem.rates.auto.levels import shrink
from driftdem.rates.auto.series import Series
from driftdem.rates.auto.shapes import Shapes
from driftdem.rates.checks import warn_of_saturation
from driftdem.rates.windows import UNKNOWN, Windows
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.sites import Sites

_FRAMES = 128  # in a window: enough for the correlators' logarithms, too few to drift in
_ENOUGH = 30  # effective counts of a mechanism, below which it only follows its edges


def fit_mechanisms(
    carriers: Carriers, events: Events, edges: np.ndarray, found: Estimate
) -> Estimate:
    """Each mechanism follows its edges, at the level, and with any drift, that correlators add."""
    frames = carriers.frames
    s = frames.structure
    length, subsets = int(edges[-1]), len(closure_of(frames).subsets)
    most = min(max(2**23 // subsets, 48), 512)
    least = frames.samples(events.shots, edges).sum() / length
    bin = max(length // most, min(int(_FRAMES / least), length // 48), 1)
    windows = Windows(count(s, events, frames.axis, bin), pool=False)
    warn_of_saturation([s.labels[c] for c in np.unique(frames.owner[windows.saturated])])
    n = windows.samples
    drifting = len(edges) > 2
    cuts = np.arange(windows.bins + 1) if drifting else np.array([0, windows.bins])
    n = np.add.reduceat(n, cuts[:-1])
    seen = -np.log1p(-2 * np.minimum(windows.rates(cuts[:-1], cuts[1:]).T, 0.499))
    mean, stderr = windows.whole()
    noise = (2 * stderr / (1 - 2 * np.clip(mean, 0, 0.49))) ** 2 * n.sum()  # of one frame

    totals = attenuation(found.p)
    shape = np.exp(carriers.averaging @ np.log(totals / totals.mean(axis=1, keepdims=True)))
    coarse = _overlap(edges, windows.edges[cuts])
    weight = shape @ coarse @ n / n.sum()
    kinds = np.unique(Sites(s).kinds[frames.owner], return_inverse=True)[1]
    prior = carriers.mechanism_prior
    level = carriers.scaled(prior[:, None], totals.mean(axis=1, keepdims=True), 1)[:, 0]
    for _ in range(2):  # as Poisson counts of the same relative variance
        scale = np.where(
            windows.saturated, 0, n.sum() * level * weight / np.maximum(noise, 2 * level)
        )
        factor, spread = shrink(scale * (seen @ n / n.sum()), scale * prior * weight, kinds)
        level = prior * factor
    a = carriers.scaled(level[:, None] * shape, totals)
    moving = carriers.averaging @ (found.variance / found.p**2)
    if drifting:
        x, variance = _own_drift(seen, a @ coarse, n / noise[:, None] * (scale > 0)[:, None], kinds)
        row = np.searchsorted(windows.edges, (edges[:-1] + edges[1:]) // 2, side="right") - 1
        a = carriers.scaled(a * x[kinds][:, row], totals)
        moving += (variance / x**2)[kinds][:, row]
    p = probability(a)
    variance = (a * (1 - 2 * p) / 2) ** 2 * (spread[:, None] + moving)
    p[windows.saturated] = probability(attenuation(s.prior[frames.owner[windows.saturated], None]))
    variance[windows.saturated] = UNKNOWN**2
    return Estimate(p, variance)


def _overlap(fine: np.ndarray, coarse: np.ndarray) -> sparse.csr_array:
    """The [fine, coarse] matrix that averages one set of bins into another."""
    cuts = np.union1d(fine, coarse)
    rows, columns = (np.searchsorted(e, cuts[:-1], side="right") - 1 for e in (fine, coarse))
    return sparse.csr_array((np.diff(cuts) / np.diff(coarse)[columns], (rows, columns)))


def _own_drift(
    seen: np.ndarray, model: np.ndarray, precision: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The drift of each kind of mechanism relative to the model, and its variance."""
    pool = sparse.csr_array((np.ones(len(kinds)), (kinds, np.arange(len(kinds)))))
    weight = precision * model.mean(axis=1, keepdims=True)  # the noise grows with the rate
    counts, exposure = pool @ (weight * seen), pool @ (weight * model)
    x, variance = np.ones(counts.shape), np.zeros(counts.shape)
    if len(active := np.flatnonzero(exposure.sum(axis=1) > _ENOUGH)) and counts.shape[1] > 8:
        # Estimates can be negative; an equal background keeps the counts positive.
        series = [
            Series(np.maximum(2 * (counts[k] + exposure[k]), 0), 2 * exposure[k], 1.0)
            for k in active
        ]
        x[active], variance[active] = Shapes().fit(series)
    return x, variance
