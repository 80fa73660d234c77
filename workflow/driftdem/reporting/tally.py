"""The numbers behind the page's pictures of detection activity."""

from typing import NamedTuple

import numpy as np

from driftdem.correlators.detections import DetectionCounts
from driftdem.rates.forward import expected_fractions
from driftdem.rates.table import Rates

_PIECES = 8  # of a bin, at most on average
_ABSENT = 1e-9  # the chances of a series that a loop lacks: as good as none, and safe to divide by


class Totals(NamedTuple):
    """Observed and predicted counts, [bins, sites then edges], in the bins that hold data."""

    edges: np.ndarray
    chances: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, rates: Rates, activity: DetectionCounts) -> "Totals":
        held = np.flatnonzero(activity.samples)
        rows = slice(held[0], held[-1] + 1)
        edges = activity.edges[held[0] : held[-1] + 2]
        chances = np.outer(activity.samples[rows], activity.copies).astype(float)
        if activity.exposure is not None:
            chances[activity.exposure[rows] == 0] = _ABSENT
        # Rates may change within a bin, so average them over its pieces.
        changes = rates.edges[:: -(-rates.bins // (_PIECES * len(edges)))]
        cuts = np.union1d(edges, changes.clip(edges[0], edges[-1]))
        pieces = expected_fractions(rates, (cuts[:-1] + cuts[1:]) // 2) * np.diff(cuts)[:, None]
        starts = np.searchsorted(cuts, edges[:-1])
        predicted = np.add.reduceat(pieces, starts) / np.diff(edges)[:, None]
        return cls(edges, chances, activity.counts[rows], predicted * chances, activity.ends)

    @property
    def is_site(self) -> np.ndarray:
        return self.ends[:, 1] < 0

    @property
    def mean(self) -> np.ndarray:
        """Each series' observed fraction over the whole record."""
        return self.observed.sum(axis=0) / self.chances.sum(axis=0)

    def coarse(self, bins: int) -> "Totals":
        """At most `bins` bins. A short remainder joins the last, so that none is much noisier."""
        step = -(-len(self.chances) // bins)
        starts = np.arange(0, max(len(self.chances) - step // 2, 1), step)
        chances, observed, predicted = (
            np.add.reduceat(a, starts) for a in (self.chances, self.observed, self.predicted)
        )
        edges = np.append(self.edges[starts], self.edges[-1])
        return Totals(edges, chances, observed, predicted, self.ends)

    def legible(self, most: int, detections: int) -> "Totals":
        """Bins wide enough for a typical site to see this many detections in each."""
        typical = np.median(self.observed[:, self.is_site].sum(axis=0))
        return self.coarse(int(np.clip(typical // detections, 16, most)))

    def departures(self) -> np.ndarray:
        """Observed over the series' own mean, less 1; zero for one that never fires."""
        expected = self.chances * self.mean
        return (self.observed - expected) / np.where(expected > 0, expected, 1)

    def drift(self, proven: np.ndarray) -> np.ndarray:
        """Each series' relative r.m.s. drift, or zero where shot noise could explain it.

        Shot noise is independent from bin to bin, so the covariance of neighbouring bins is drift
        alone. Bins too wide hide fast drift, and bins too narrow weak drift: try several widths.
        The `proven` series are known to drift, so theirs is given however small.
        """
        variance = np.zeros(len(self.ends))
        for bins in (32, 256, 2048):
            x = self.coarse(bins).departures()
            covariance = (x[1:] * x[:-1]).sum(axis=0) / len(x)
            clear = covariance > 3.5 * x.var(axis=0) / np.sqrt(len(x))
            clear[proven] = True
            variance = np.maximum(variance, covariance * clear)
        return np.sqrt(variance)
