"""From the carrying edges to every mechanism, with the help of multi-point correlators."""

import numpy as np
from scipy import sparse

from driftdem.correlators.counts import closure_of, count
from driftdem.events.record import Events
from driftdem.rates.auto.edges import Estimate
from driftdem.rates.checks import warn_of_saturation
from driftdem.rates.levels import shrink
from driftdem.rates.moments import summing
from driftdem.rates.shapes.mixture import Shapes
from driftdem.rates.shapes.series import Series
from driftdem.rates.tracker.carriers import HIGHEST, Carriers
from driftdem.rates.windows import UNKNOWN, Windows
from driftdem.structure.algebra import attenuation, probability

_FRAMES = 256  # in a window: enough for the correlators' logarithms, too few to drift in
_SCALINGS = 4
_ENOUGH = 30  # effective counts of a mechanism, below which it only follows its edges


def fit_mechanisms(
    carriers: Carriers, events: Events, edges: np.ndarray, found: Estimate
) -> Estimate:
    """Each mechanism follows its edges, at the level, and with any drift, that correlators add."""
    frames = carriers.frames
    s, length = frames.structure, int(edges[-1])
    most = min(max(2**23 // len(closure_of(frames).subsets), 48), 512)
    per_time = frames.samples(events.shots, edges).sum() / length
    bin = max(length // most, min(int(_FRAMES / per_time), length // 48), 1)
    windows = Windows(count(s, events, frames.axis, bin), pool=False)
    saturated = windows.saturated
    warn_of_saturation([s.labels[c] for c in np.unique(frames.owner[saturated])])

    drifting = len(edges) > 2
    level, spread, noise = split_edges(
        carriers, windows, _time_average(windows) if drifting else None
    )
    found = _reconciled(carriers, found, frames.samples(events.shots, edges), level, noise)
    estimate = follow(carriers, level, spread, found)
    if drifting:
        model = attenuation(estimate.p) @ _overlap(edges, windows.edges)
        bins, n = np.arange(windows.bins), windows.samples
        precision = np.outer(np.where(saturated, 0, 1 / noise), n / n.sum())
        seen = _signed(windows.rates(bins, bins + 1).T)
        x, variance = _own_drift(seen, model, precision, carriers.mechanism_kinds)
        row = np.searchsorted(windows.edges, (edges[:-1] + edges[1:]) // 2, side="right") - 1
        own = np.ix_(carriers.mechanism_kinds, row)
        estimate = follow(carriers, level * x[own], spread + (variance / x**2)[own], found)
    estimate.p[saturated] = probability(attenuation(s.prior[frames.owner[saturated], None]))
    estimate.variance[saturated] = UNKNOWN**2
    return estimate


def split_edges(
    carriers: Carriers, windows: Windows, seen: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each mechanism's mean attenuation, from the correlators' (`seen`) and the prior.

    Also returns its relative variance, and the variance of the correlators' own estimate.
    """
    p, stderr = windows.whole()
    variance = (2 * stderr / (1 - 2 * np.clip(p, 0, HIGHEST))) ** 2
    seen = _signed(p) if seen is None else seen
    level = prior = carriers.mechanism_prior
    for _ in range(3):  # as Poisson counts of the same relative variance
        noise = np.maximum(variance, 2 * level / windows.samples.sum())
        scale = np.where(windows.saturated, 0, level / noise)
        factor, spread = shrink(scale * seen, scale * prior, carriers.mechanism_kinds)
        level = prior * factor
    return level[:, None], spread[:, None], noise


def follow(carriers: Carriers, level: np.ndarray, spread: np.ndarray, edges: Estimate) -> Estimate:
    """Scale attenuations, of relative variance `spread`, until they add up to the edges'."""
    a, totals = level.astype(np.float32), attenuation(edges.p).astype(np.float32)
    incidence, mean = carriers.incidence.astype(np.float32), carriers.averaging.astype(np.float32)
    for _ in range(_SCALINGS):
        a = a * np.exp(mean @ np.log(totals / (incidence @ a)))
    p = probability(a)
    spread = np.maximum(spread, mean @ (edges.variance / edges.p**2), dtype=np.float32)
    return Estimate(p, (a * (0.5 - p)) ** 2 * spread)


def _reconciled(
    carriers: Carriers, edges: Estimate, samples: np.ndarray, level: np.ndarray, noise: np.ndarray
) -> Estimate:
    """The edges at the correlators' level, as far as the two differ by more than their noise.

    Errors outside the model, such as leakage, make them differ. Hyperedges are known only from the
    correlators, and correlated decoding needs their edges on the same footing.
    """
    a = attenuation(edges.p)
    own, theirs = np.average(a, axis=1, weights=samples), carriers.incidence @ level[:, 0]
    variance = carriers.incidence**2 @ noise
    misfit = max(np.mean((theirs - own) ** 2 - variance), 0)
    factor = (theirs / own) ** (misfit / (misfit + variance))
    p = np.minimum(probability(a * factor[:, None]), HIGHEST)
    return Estimate(p, edges.variance * (p / edges.p) ** 2)


def _time_average(windows: Windows) -> np.ndarray:
    """Attenuations averaged over short windows, since drift inside a window biases them.

    The logarithm of a noisy correlator has a bias too, of order 1 / frames; two lengths cancel it.
    """
    means = []
    for size in (1, 2):
        cuts = np.append(np.arange(0, windows.bins, size), windows.bins)
        frames = np.add.reduceat(windows.samples, cuts[:-1])
        means.append(
            np.average(_signed(windows.rates(cuts[:-1], cuts[1:])), axis=0, weights=frames)
        )
    return 2 * means[1] - means[0]


def _signed(p: np.ndarray) -> np.ndarray:
    """The attenuation of an estimate that may be negative."""
    return -np.log1p(-2 * np.minimum(p, 0.499))


def _overlap(fine: np.ndarray, coarse: np.ndarray) -> sparse.csr_array:
    """The [fine, coarse] matrix that averages one set of bins into another."""
    cuts = np.union1d(fine, coarse)
    rows, columns = (np.searchsorted(e, cuts[:-1], side="right") - 1 for e in (fine, coarse))
    return sparse.csr_array((np.diff(cuts) / np.diff(coarse)[columns], (rows, columns)))


def _own_drift(
    seen: np.ndarray, model: np.ndarray, precision: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The drift of each kind of mechanism relative to the model, and its variance."""
    pool = summing(kinds)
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
