"""The chip's own series, from every detection of the record and in fine bins.

A sample can miss a short burst, and errors outside the model shift its overall level. The
number of detections has neither fault, and costs next to nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.parities import parities
from driftdem.correlators.timeline import Timeline
from driftdem.drift.mixture import fit_shapes
from driftdem.drift.series import FLOOR, Series, dispersion
from driftdem.events.record import Events
from driftdem.fit.faults import KnownFaults
from driftdem.fit.layout import Layout
from driftdem.rates.table import HIGHEST
from driftdem.structure.algebra import TINY, attenuation, probability
from driftdem.structure.sites import Sites

_SATURATED = 0.4  # a site that fires more often than this says little of the rates
_BROKEN = 0.5  # and so does one with a fault whose z is ever lower than this
_MOST_BINS, _MOST_CELLS = 1 << 14, 1 << 20  # of time, and of sites times time
_BIN_DETECTIONS = 50  # in a bin, below which finer bins would show nothing more
_NEWTON_STEPS = 8
_STEEPEST = 4  # the most that the factor rises or falls in one of those
_HIGHEST = 1e3  # of the series, where a burst saturates the detectors


class ChipSeries(NamedTuple):
    edges: np.ndarray
    x: np.ndarray  # the factor on the other rates, in each bin
    variance: np.ndarray


def fit_chip(
    layout: Layout,
    events: Events,
    known: KnownFaults,
    level: np.ndarray,
    drift: np.ndarray,
    edges: np.ndarray,
    *,
    drifts: bool,
) -> ChipSeries | None:
    """The factor on level[column] * drift[unit, bin] that makes the model fire as the record.

    None if every site is saturated.
    """
    timeline = layout.timeline
    site = Sites(timeline.structure).of(timeline.origin + np.arange(timeline.width))
    column, detector = np.nonzero(timeline.mechanisms >= 0)
    detector = timeline.mechanisms[column, detector] % timeline.width
    each = probability(np.bincount(detector, attenuation(level)[column], timeline.width))
    inverted = np.bincount(detector, layout.high[timeline.owner][column], timeline.width) % 2
    size = np.bincount(site)
    fired = np.bincount(site, each) / np.maximum(size, 1)
    used = (fired < _SATURATED) & (fired > 0) & (np.bincount(site, inverted) == 0)
    exponents = np.zeros((len(size), len(known.faults)))  # of each fault's z, at each site
    for k, fault in enumerate(known.faults):
        total = np.bincount(site[detector], fault.exponents[timeline.owner][column], len(size))
        exponents[:, k] = total / np.maximum(size, 1)
        used &= (total == 0) | (fault.z.min() > _BROKEN)
    if not used.any():
        return None

    # A site's attenuation at the factor x is x * linear + x * (x - 1) * square, to second order.
    incidence = sparse.csr_array(
        (np.ones(len(column)), (site[detector], layout.unit[column])), (len(size), len(drift))
    )[np.flatnonzero(used)]
    typical = np.bincount(layout.unit, level) / np.bincount(layout.unit)
    scale = attenuation(fired[used]) / (incidence @ attenuation(typical))
    p = np.minimum(typical[:, None] * drift, HIGHEST)
    linear, square = (scale[:, None] * (incidence @ x) for x in (attenuation(p), 2 * p * p))

    size, fine = size[used], edges
    if drifts and len(edges) > 2:
        detections = size @ fired[used] * timeline.samples(events.shots, edges).sum()
        bins = min(int(detections) // _BIN_DETECTIONS, _MOST_BINS, _MOST_CELLS // len(size))
        fine = timeline.edges(events.shots, int(-(-edges[-1] // max(bins, len(edges) - 1))))
    coarse = np.searchsorted(edges, (fine[:-1] + fine[1:]) // 2, side="right") - 1
    linear, square = linear[:, coarse], square[:, coarse]
    z = np.reshape([x.z for x in known.at((fine[:-1] + fine[1:]) // 2)], (-1, len(fine) - 1))
    added = exponents[used] @ -np.log(np.maximum(z, _BROKEN))
    steady = size @ probability(linear + added)
    counts = _detections(timeline, events, used[site], fine)
    y, variance = _relative(counts, steady * timeline.samples(events.shots, fine), drifts)

    x = np.minimum(y, 1)
    for _ in range(_NEWTON_STEPS):
        quiet = np.exp(-np.maximum(x * (linear + (x - 1) * square), 0) - added) / 2
        slope = size @ (quiet * np.maximum(linear + (2 * x - 1) * square, linear / 2)) + TINY
        x = np.clip(
            x + (y * steady - size @ (0.5 - quiet)) / slope,
            x / _STEEPEST,
            np.minimum(_STEEPEST * x, _HIGHEST),
        )
    if not drifts:
        return ChipSeries(edges[[0, -1]], x.mean(keepdims=True), np.zeros(1))
    return ChipSeries(fine, x, np.minimum(variance * (steady / slope) ** 2, x * x))


def _relative(counts: np.ndarray, means: np.ndarray, drifts: bool) -> tuple[np.ndarray, np.ndarray]:
    """The counts' rate over the model's, smoothed by the shapes, and its variance."""
    overall = (counts.sum() + 1) / (means.sum() + 1)
    if len(counts) == 1 or not drifts:
        return np.full(len(counts), overall), np.zeros(len(counts))
    counts, means = counts[None], overall * means[None]
    noise = max(dispersion(counts, means)[0][0], 1)  # an error fires several detectors
    y, variance = fit_shapes([Series(counts[0] / noise, means[0] / noise, 0.0)])
    overall *= means.sum() / (means * y).sum()
    return overall * np.maximum(y[0].astype(float), FLOOR), overall**2 * variance[0]


def _detections(
    timeline: Timeline, events: Events, used: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """How often the `used` detectors of a round or shot fire, in each bin."""
    counts = np.zeros(len(edges) - 1)
    if timeline.axis == "rounds":
        singles = np.flatnonzero(used).astype(np.int32)[:, None]
        for bins, odd in parities(timeline, events, singles, edges):
            counts[bins] += odd.sum(axis=1)
        return counts
    mask = np.packbits(used, bitorder="little")
    for chunk in timeline.chunks(events, events.shots):
        rows = chunk.data.reshape(chunk.stop - chunk.start, -1)
        bins, cuts = chunk.bins(edges)
        weights = np.bitwise_count(rows & mask)
        counts[bins] += np.add.reduceat(weights.ravel(), cuts[:-1] * len(mask), dtype=np.int64)
    return counts
