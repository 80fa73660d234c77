"""What each feature does to every series of the activity, with the other features fitted too."""

from typing import NamedTuple

import numpy as np

from driftdem.correlators.detections import DetectionCounts
from driftdem.diagnosis.features import Change
from driftdem.diagnosis.pursuit import templates
from driftdem.diagnosis.response import chances
from driftdem.drift.lines import Line
from driftdem.structure.algebra import TINY

_RIDGE = 1e-9  # relative: features that coincide get vast errors


class Contrast(NamedTuple):
    """Fractions of the activity's series: `base`, to which the feature adds rows of `change`.

    A line has two rows, for its cosine and sine. Each is as exact as a mean of so many `frames`.
    """

    base: np.ndarray
    change: np.ndarray
    frames: np.ndarray
    covariance: np.ndarray | None = None  # a line's rows with those of all lines, for unit noise


def contrasts(
    activity: DetectionCounts, edges: np.ndarray, found: list[Line | Change]
) -> list[Contrast]:
    """By least squares over the bins between `edges`, in which the features' times are given."""
    starts = np.searchsorted(activity.edges, edges[:-1])
    samples = np.add.reduceat(activity.samples, starts)
    counts = np.add.reduceat(_levelled(activity), starts)
    shapes = [templates(feature, len(starts)) for feature in found]
    known = np.vstack([np.ones(len(starts)), *shapes])
    owner = np.repeat(np.arange(-1, len(found)), [1, *map(len, shapes)])
    waves = np.array([k >= 0 and isinstance(found[k], Line) for k in owner])
    sums = known @ counts

    def contrast(k: int, feature: Line | Change) -> Contrast:
        extra = _surroundings(feature, found, len(starts))
        design = np.vstack([known, extra])
        ridge = _RIDGE * samples.sum() * np.eye(len(design))
        inverse = np.linalg.inv((design * samples) @ design.T + ridge)
        weights, own = inverse @ np.vstack([sums, extra @ counts]), np.flatnonzero(owner == k)
        frames = 1 / inverse.diagonal()[own]
        if isinstance(feature, Line):
            mean = counts.sum(axis=0) / samples.sum()
            return Contrast(mean, weights[own], frames, inverse[own][:, waves])
        before = design[:, feature.start - 1] * np.append(~waves, np.ones(len(extra)))
        return Contrast(before @ weights, weights[own], frames)

    return [contrast(k, feature) for k, feature in enumerate(found)]


def _surroundings(feature: Line | Change, found: list[Line | Change], bins: int) -> np.ndarray:
    """Steps where the stretches on either side of a change end, if no listed change does so."""
    cuts = []
    if isinstance(feature, Change):
        changes = [x for x in found if isinstance(x, Change) and x is not feature]
        listed = np.array([0, bins, *(t for x in changes for t in x.span)])
        ends = [feature.before, feature.end][: 1 + (feature.kind == "step")]
        # A listed change within the far half of a stretch is taken for its end.
        cuts = [t for t in ends if abs(listed - t).min() > abs(t - feature.start) / 2]
    return (np.arange(bins) >= np.array(cuts)[:, None]).astype(float)


def _levelled(activity: DetectionCounts) -> np.ndarray:
    """Counts for one copy of each series, as if all loops were built alike."""
    if activity.exposure is None:
        return activity.counts / activity.copies
    totals = activity.counts.sum(axis=0)
    expected = activity.exposure * (totals / np.maximum(activity.exposure.sum(axis=0), TINY))
    ratio = np.divide(activity.counts, expected, out=np.ones(expected.shape), where=expected > 0)
    return ratio * np.outer(activity.samples, totals / chances(activity))
