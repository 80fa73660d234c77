"""Every series without and with a feature, when the other features are fitted too."""

from typing import NamedTuple

import numpy as np

from driftdem.correlators.detections import DetectionCounts
from driftdem.drift.lines import Line
from driftdem.faults.features import Change, Feature, SlowDrift
from driftdem.faults.pursuit import Sighting, templates
from driftdem.structure.algebra import TINY

_RIDGE = 1e-9  # relative: features that coincide get vast errors
_LEAST_VARIANCE = 1e-2  # of a series' total, which a silent one has
_BLOCKS = 16  # the fewest, over which the scatter of a series is measured


class Binned(NamedTuple):
    """The detection counts in the bins in which features are placed."""

    samples: np.ndarray  # [bins]: rounds or shots
    sums: np.ndarray  # [bins, series]: counts for one copy of each series

    @classmethod
    def of(cls, counts: DetectionCounts, edges: np.ndarray) -> "Binned":
        starts = np.searchsorted(counts.edges, edges[:-1])
        return cls(*(np.add.reduceat(x, starts) for x in (counts.samples, _levelled(counts))))

    def even_cuts(self, parts: int) -> np.ndarray:
        return np.unique(np.linspace(0, len(self.samples), parts + 1).astype(int))

    def segments(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples, and fractions[series, segment], between cuts that include both ends."""
        samples, sums = (np.add.reduceat(x, cuts[:-1]) for x in self)
        return samples, sums.T / np.maximum(samples, 1)


class Contrast(NamedTuple):
    """The fractions of all series before and after a change, or at the low and high of a drift.

    In a `Finding` it is reversed if need be, so that `before` is the better side.
    """

    before: np.ndarray
    after: np.ndarray
    samples: tuple[float, float]  # each is as exact as a mean of so many
    variance: np.ndarray  # of the difference, from how each series scatters in the record
    bias: float = 0.0  # relative, that the difference may have

    def reversed(self) -> "Contrast":
        return self._replace(before=self.after, after=self.before, samples=self.samples[::-1])


def contrasts(binned: Binned, sightings: list[Sighting], sites: int) -> list[Contrast]:
    """By least squares over time. The first series are those of the `sites`."""
    (samples, sums), found = binned, [x.feature for x in sightings]
    shapes = [templates(feature, len(samples)) for feature in found]
    known = np.vstack([np.ones(len(samples)), *shapes])
    owner = np.repeat(np.arange(-1, len(found)), [1, *map(len, shapes)])
    abrupt = np.array([k < 0 or isinstance(found[k], Change) for k in owner])
    products, means = known @ sums, known @ samples / samples.sum()
    smooth = np.vstack(
        [known, *(x.course**n for x in found if isinstance(x, SlowDrift) for n in (1, 2))]
    )
    scatter = _Scatter(binned, smooth.T @ (_inverse(smooth, samples) @ (smooth @ sums)))

    def contrast(k: int, feature: Feature, row: int) -> Contrast:
        extra = _surroundings(feature, found, len(samples))
        inverse = _inverse(np.vstack([known, extra]), samples)
        weights, own = inverse @ np.vstack([products, extra @ sums]), np.flatnonzero(owner == k)
        exact = 1 / inverse[own[0], own[0]]
        if isinstance(feature, Line):  # at the phase that it has in its own series
            phase = weights[own, row - 1] if row else weights[own, :sites].sum(axis=1)
            swing, mean = phase @ weights[own] / np.hypot(*phase), means @ weights
            before, after, sizes = mean - swing, mean + swing, (exact / 2, exact / 2)
        else:
            others = means * (owner != k)
            if isinstance(feature, Change):
                at = feature.start - 1
                others = np.append(np.where(abrupt, known[:, at], means), extra[:, at])
            before, later = others @ weights, max(known[own[0]] @ samples, 1.01 * exact)
            after, sizes = before + weights[own[0]], (1 / (1 / exact - 1 / later), later)
        before, after = before.clip(0, 1), after.clip(0, 1)
        binomial = before * (1 - before) / sizes[0] + after * (1 - after) / sizes[1]
        block = (
            feature.frequency**-1 / 2 if isinstance(feature, Line) else min(sizes) / samples.mean()
        )
        bias = feature.noise if isinstance(feature, SlowDrift) else 0.0
        return Contrast(before, after, sizes, binomial * scatter.over(block), bias)

    return [contrast(k, *sighting) for k, sighting in enumerate(sightings)]


class _Scatter:
    """How much the series scatter about their `fitted` fractions, [bins, series]."""

    def __init__(self, binned: Binned, fitted: np.ndarray) -> None:
        fitted = fitted.clip(0, 1) * binned.samples[:, None]
        self._residuals = binned.sums - fitted
        fractions = fitted / np.maximum(binned.samples, 1)[:, None]
        self._binomial = (fitted * (1 - fractions)).sum(axis=0)
        self._fast = ((self._residuals[2:] - self._residuals[:-2]) ** 2).sum(axis=0) / 2

    def over(self, bins: float) -> np.ndarray:
        """The variance over the binomial one, for a mean over so many bins.

        Drift that is no listed feature makes long means less exact than their counts suggest.
        """
        size = int(np.clip(bins, 1, max(len(self._residuals) // _BLOCKS, 1)))
        blocks = np.add.reduceat(self._residuals, np.arange(0, len(self._residuals), size))
        excess = np.maximum((blocks**2).sum(axis=0) - self._fast, 0)
        # Where blocks clearly scatter more than bins, longer stretches scatter more still.
        excess *= np.where(excess > self._fast, max(bins / size, 1), 1)
        return (self._fast + excess) / np.maximum(self._binomial, _LEAST_VARIANCE)


def _inverse(design: np.ndarray, samples: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * samples.sum() * np.eye(len(design))
    return np.linalg.inv((design * samples) @ design.T + ridge)


def _surroundings(feature: Feature, found: list[Feature], bins: int) -> np.ndarray:
    """Steps where the stretches on either side of a change end, if no listed change does so."""
    cuts = []
    if isinstance(feature, Change):
        changes = [x for x in found if isinstance(x, Change) and x is not feature]
        listed = np.array([0, bins, *(t for x in changes for t in x.span)])
        ends = [feature.before, feature.end][: 1 + (feature.kind == "step")]
        # A listed change within the far half of a stretch is taken for its end.
        cuts = [t for t in ends if abs(listed - t).min() > abs(t - feature.start) / 2]
    return (np.arange(bins) >= np.array(cuts)[:, None]).astype(float)


def _levelled(counts: DetectionCounts) -> np.ndarray:
    """Counts for one copy of each series, as if all loops were built alike."""
    if counts.exposure is None:
        return counts.counts / counts.copies
    totals = counts.counts.sum(axis=0)
    expected = counts.exposure * (totals / np.maximum(counts.exposure.sum(axis=0), TINY))
    ratio = np.divide(counts.counts, expected, out=np.ones(expected.shape), where=expected > 0)
    return ratio * np.outer(counts.samples, totals / counts.chances)
