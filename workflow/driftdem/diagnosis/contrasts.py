"""What each feature does to every series of the activity, with the other features fitted too."""

from typing import NamedTuple

import numpy as np

from driftdem.correlators.activity import Activity
from driftdem.diagnosis.features import Change
from driftdem.diagnosis.pursuit import templates
from driftdem.diagnosis.response import chances
from driftdem.rates.shapes.lines import Line

_RIDGE = 1e-9  # relative: features that coincide get vast errors


class Contrast(NamedTuple):
    """Fractions of the activity's series: `base`, to which the feature adds rows of `change`.

    A line has two rows, for its cosine and sine. Each is as exact as a mean of so many `frames`.
    """

    base: np.ndarray
    change: np.ndarray
    frames: np.ndarray


def contrasts(activity: Activity, edges: np.ndarray, found: list[Line | Change]) -> list[Contrast]:
    """By least squares over the bins between `edges`, in which the features' times are given."""
    starts = np.searchsorted(activity.edges, edges[:-1])
    samples = np.add.reduceat(activity.samples, starts)
    counts = np.add.reduceat(_levelled(activity), starts)
    shapes = [templates(feature, len(starts)) for feature in found]
    design = np.vstack([np.ones(len(starts)), *shapes])
    gram = (design * samples) @ design.T
    inverse = np.linalg.inv(gram + _RIDGE * samples.sum() * np.eye(len(gram)))
    weights = inverse @ (design @ counts)
    first = np.cumsum([1, *map(len, shapes)])
    steps = [
        (x.start, k)
        for x, k in zip(found, first, strict=False)
        if isinstance(x, Change) and x.kind == "step"
    ]

    def base(feature: Line | Change) -> np.ndarray:
        if isinstance(feature, Line):
            return counts.sum(axis=0) / samples.sum()
        return weights[[0, *(k for start, k in steps if start < feature.start)]].sum(axis=0)

    return [
        Contrast(base(feature), weights[a:b], 1 / inverse.diagonal()[a:b])
        for feature, a, b in zip(found, first, first[1:], strict=False)
    ]


def _levelled(activity: Activity) -> np.ndarray:
    """Counts for one copy of each series, as if all loops were built alike."""
    if activity.exposure is None:
        return activity.counts / activity.copies
    totals = activity.counts.sum(axis=0)
    expected = activity.exposure * (totals / np.maximum(activity.exposure.sum(axis=0), 1e-300))
    ratio = np.divide(activity.counts, expected, out=np.ones(expected.shape), where=expected > 0)
    return ratio * np.outer(activity.samples, totals / chances(activity))
