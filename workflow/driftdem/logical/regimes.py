"""A record's times, sorted into a few regimes of like noise. Each needs a simulation of its own."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.leakage.views import decoder_rates, pauli_rates
from driftdem.logical.block import Levels
from driftdem.logical.forecast import Forecast, Precision, simulate
from driftdem.logical.layout import Layout
from driftdem.logical.splitting import SATURATED
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.sites import Sites

_MOST_CELLS = 1 << 25  # times by classes; a longer table is sampled
_ROWS = 256  # read at once
_ALIKE = 0.02  # r.m.s. change of the sites' noise that a regime may span: second order is then 0.2%
_STEEPNESS = 3  # a noisy time weighs more by this power, as its failures do at distance 5


class Timeline:
    """The noise in each span of time between `edges`. Over rounds no span holds two loops."""

    def __init__(self, rates: Rates) -> None:
        s = self._structure = rates.structure
        pauli, assumed = pauli_rates(rates), decoder_rates(rates)
        changes = s.first_cycles[1:] if rates.axis == "rounds" else np.zeros(0, int)
        spans = min(rates.bins, max(_MOST_CELLS // len(s.classes), 1))
        edges = rates.edges[np.linspace(0, rates.bins, spans + 1).astype(int)]
        if rates.leakage is not None:
            edges = np.union1d(edges, rates.leakage.edges.clip(edges[0], edges[-1]))
        self.edges = np.union1d(edges, changes[changes < edges[-1]])
        self.durations = np.diff(self.edges) / self.edges[-1]
        self._loop = np.searchsorted(changes, self.edges[:-1], side="right")
        # A random time of each span: a fixed one could keep step with an oscillation.
        times = np.random.default_rng(0).integers(self.edges[:-1], self.edges[1:])
        self.rows = rates.row(times)
        self.p = _probabilities(pauli, self.rows)  # [spans, classes]
        self._assumed = self.p if assumed is pauli else _probabilities(assumed, self.rows)
        self.leaking = np.zeros((len(times), 0))  # [spans, qubits]: leak rates over their means
        if rates.leakage is not None:
            self.leaking = rates.leakage.at(times) / np.maximum(rates.leakage.rate, TINY)

    def at(self, time: int) -> np.ndarray:
        """The weights that pick the span of this time."""
        span = int(np.searchsorted(self.edges[1:-1], time, side="right"))
        return np.eye(1, len(self.durations), span)[0]

    def levels(self, weights: np.ndarray) -> Levels:
        """The mean noise over spans with these weights."""
        weights = (weights / weights.sum()).astype(np.float32)
        noise, assumed = (
            np.minimum(attenuation((weights @ p).astype(float)), 2 * SATURATED)
            for p in (self.p, self._assumed)
        )
        return Levels(np.append(noise, weights @ self.leaking), assumed)

    def regimes(self, most: int) -> np.ndarray:
        """The regime of each span. Unless `most` is 1, loops stay apart even if that makes more."""
        if most == 1:
            return np.zeros(len(self.durations), int)
        s, p = self._structure, self.p
        site = Sites(s).of(s.detectors[:, 0])
        pool = sparse.csr_array((s.copies.astype(np.float32), (np.arange(len(site)), site)))
        noise = np.vstack([p[i : i + _ROWS] @ pool for i in range(0, len(p), _ROWS)])
        noise = noise[:, noise.any(axis=0)].astype(float)
        of = np.unique(self._loop, return_inverse=True)[1]
        if not noise.size:
            return of
        weights = self.durations * (noise.sum(axis=1) / noise.sum(axis=1).max()) ** _STEEPNESS
        # Against a floor, so that a rate that touches zero does not look infinitely changed.
        points = np.log(np.hstack([noise + 0.1 * noise.mean(), self.leaking + 1]))
        return _bisected(points, weights + 1e-30, of, most)


class Regime(NamedTuple):
    """Times of like noise, and their simulation."""

    weights: np.ndarray  # [spans]: the fraction of the record that each gives to this regime
    time: int  # at which it first holds
    levels: Levels
    forecast: Forecast
    hazard: np.ndarray  # see Forecast.hazard


def simulate_regimes(
    layout: Layout,
    timeline: Timeline,
    of: np.ndarray,
    scale: float,
    saturation: float,
    precision: Precision,
) -> list[Regime]:
    """Each regime at `scale` times its mean noise, with a decoder of its own."""
    weights = [timeline.durations * (of == k) for k in range(of.max() + 1)]
    times = [int(timeline.edges[np.argmax(w > 0)]) for w in weights]
    levels = [Levels(*(scale * x for x in timeline.levels(w))) for w in weights]
    forecasts = [Forecast(layout, x, t, [t]) for x, t in zip(levels, times, strict=True)]
    simulate(forecasts, np.sum(weights, axis=1), saturation, precision)
    hazards = [forecast.hazard() for forecast in forecasts]
    return list(map(Regime, weights, times, levels, forecasts, hazards))


def _probabilities(rates: Rates, rows: np.ndarray) -> np.ndarray:
    """Of each class in these rows. A decoder undoes a flip that is likelier than not."""
    s = rates.structure
    table = np.empty((len(rows), len(s.classes)), np.float32)
    for first in range(0, len(rows), _ROWS):
        p = rates.pooled(rows[first : first + _ROWS]).p
        if rates.axis == "rounds":
            p = np.hstack([p[:, : s.bulk], np.tile(rates.ends[:, 0], (len(p), 1))])
        table[first : first + _ROWS] = np.minimum(p, 1 - p)
    return table


def _bisected(points: np.ndarray, weights: np.ndarray, of: np.ndarray, most: int) -> np.ndarray:
    """Cut the cluster with the most scatter in two, until all are tight or there are `most`."""

    def scatter(members: np.ndarray) -> np.ndarray:
        """Each member's weighted squared distance from their centre."""
        centre = np.average(points[members], axis=0, weights=weights[members])
        return weights[members] * ((points[members] - centre) ** 2).mean(axis=1)

    while (count := of.max() + 1) < most:
        sums = [scatter(of == k).sum() for k in range(count)]
        if sum(sums) <= _ALIKE**2 * weights.sum():
            break
        members = np.flatnonzero(of == np.argmax(sums))
        x, w = points[members], weights[members]
        far = x[np.argmax(scatter(members))]
        near = x[np.argmax(w * ((x - far) ** 2).mean(axis=1))]
        for _ in range(8):  # Lloyd's steps: the cut need not be the best one
            side = (x - (far + near) / 2) @ (far - near) > 0
            far, near = (np.average(x[k], axis=0, weights=w[k]) for k in (side, ~side))
        of[members[side]] = count
    return of
