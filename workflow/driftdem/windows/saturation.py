"""What correlators leave open: rates above one half, and rates too high to measure."""

import warnings

import numpy as np

from driftdem.correlators.detections import DetectionCounts
from driftdem.errors import DataWarning
from driftdem.structure.model import Structure
from driftdem.structure.names import site_name, some
from driftdem.structure.sites import Sites

_SURE = 4  # standard errors by which a site must fire more, or less, often than not


def above_half(structure: Structure, axis: str, detections: DetectionCounts | None) -> np.ndarray:
    """The columns whose probability is 1 - p, which correlators alone cannot tell from p.

    The prior decides, except that an edge takes the blame for detectors that fire more
    often than not when the prior says otherwise, or the reverse.
    """
    k = structure.bulk if axis == "rounds" else len(structure.classes)
    high = structure.prior[:k] > 0.5
    if detections is None:
        return high
    sites = Sites(structure)
    chances = detections.samples.sum() * detections.copies
    excess = (2 * detections.counts.sum(axis=0) - chances) / np.sqrt(chances)
    if not high.any() and excess[: len(sites)].max() < _SURE:
        return high
    inverted = np.zeros(len(sites), bool)
    for c in np.flatnonzero(high & (sites.kinds[:k] == np.arange(k))):
        for d in structure.classes[c].detectors:
            inverted[sites.of(d)] ^= True
    wrong = (excess[: len(sites)] * np.where(inverted, -1, 1)) > _SURE
    if not wrong.any():
        return high
    # A measurement that is inverted flips two sites, and is likelier than two boundary edges.
    sizes = (structure.detectors[:k] >= 0).sum(axis=1)
    for c in np.lexsort((-structure.prior[:k], -sizes)):
        touched = np.unique(sites.of(structure.detectors[c, : sizes[c]]))
        if sizes[c] == len(touched) <= 2 and wrong[touched].all():
            wrong[touched] = False
            high = high ^ (sites.kinds[:k] == sites.kinds[c])
    return high


def warn_of_saturated(structure: Structure, classes: np.ndarray) -> None:
    """Name the few sites that all these classes touch, since one bad detector saturates many."""
    if not len(classes := np.unique(classes)):
        return
    sites = Sites(structure)
    touched = sites.flipped % (len(sites) + 1)
    totals = np.maximum(np.bincount(touched.ravel(), minlength=len(sites) + 1), 1)
    left, blamed = touched[classes], []
    while len(left):
        counts = np.bincount(left.ravel(), minlength=len(sites) + 1)[:-1]
        blamed.append(int(np.lexsort((counts, counts / totals[:-1]))[-1]))
        left = left[(left != blamed[-1]).all(axis=1)]
    warnings.warn(
        f"the mechanisms ({len(classes):,} of {len(structure.classes):,} classes) that flip "
        f"{some(site_name(structure, site) for site in sorted(blamed))} keep their prior: parities "
        "there are odd so nearly half of the time that no rate can be read from them",
        DataWarning,
        stacklevel=3,
    )
