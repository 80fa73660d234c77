"""What a record's detection fractions say about whether it fits its model."""

import warnings

import numpy as np

from driftdem.correlators.activity import Activity
from driftdem.errors import DataWarning
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_ENOUGH = 100  # chances to fire, below which a fraction says little
_UNCORRELATED = 0.15  # least share of the prior's correlation along edges that a record shows


def check_record(structure: Structure, activity: Activity) -> None:
    """Warn of dead or stuck detectors, raw syndromes and events from another circuit."""
    sites = Sites(structure)
    chances = activity.samples.sum() * activity.copies
    fraction = activity.counts.sum(axis=0) / chances
    fired, n = fraction[: len(sites)], chances[: len(sites)]
    if n.max() < _ENOUGH:
        return

    def names(mask: np.ndarray) -> str:
        return _some([f"D{sites.detector(site)}" for site in np.flatnonzero(mask)])

    if (dead := (fired == 0) & (n * np.median(fired) > 10)).any() or not fired.any():
        _warn(f"{names(dead | ~fired.any())} never fired: the rates there are upper bounds")
    if (stuck := fired > 0.75).any():
        _warn(f"{names(stuck)} fired always or nearly so: is the reference sample inverted?")
    if np.median(abs(fired - 0.5)) < 0.06:
        _warn(
            "detectors fire near 50% of the time: these may be raw syndromes or measurements, "
            "not detection events"
        )
    elif _unrelated(structure, activity, fraction, chances):
        _warn("neighbouring detectors are barely correlated: are the events from another circuit?")


def _unrelated(s: Structure, activity: Activity, fraction: np.ndarray, n: np.ndarray) -> bool:
    """Whether the model's edges explain next to none of the detections."""
    edge = activity.ends[:, 1] >= 0
    i, j = activity.ends[edge].T
    sites = fraction[~edge] @ n[~edge]
    weights = (s.detectors >= 0).sum(axis=1)
    flips = probability(attenuation(s.prior)) * [c.repeats for c in s.classes]
    expected = flips[weights == 2].sum() / max(flips @ weights, 1e-300)
    excess = (fraction[edge] - fraction[i] * fraction[j]) @ n[edge]
    noise = np.sqrt(fraction[edge] @ n[edge] + 1)
    return bool(excess + 3 * noise < _UNCORRELATED * expected * sites)


def above_half(structure: Structure, axis: str, activity: Activity | None) -> np.ndarray:
    """The columns whose probability is 1 - p, which correlators alone cannot tell from p.

    The prior decides, except that a boundary edge takes the blame for a detector that fires
    more often than not when the prior says otherwise, or the reverse.
    """
    k = structure.bulk if axis == "rounds" else len(structure.classes)
    high = structure.prior[:k] > 0.5
    if activity is None:
        return high
    sites = Sites(structure)
    chances = activity.samples.sum() * activity.copies
    excess = (2 * activity.counts.sum(axis=0) - chances) / np.sqrt(chances)
    if not high.any() and excess[: len(sites)].max() < 4:
        return high
    inverted = np.zeros(len(sites), bool)
    for c in np.flatnonzero(high & (np.arange(k) < (structure.bulk or k))):
        for d in structure.classes[c].detectors:
            inverted[sites.of(d)] ^= True
    wrong = (excess[: len(sites)] * np.where(inverted, -1, 1)) > 4
    lone = [
        len(c.detectors) == 1 and wrong[sites.of(c.detectors[0])] for c in structure.classes[:k]
    ]
    return high ^ np.array(lone)


def warn_of_saturation(labels: list[str]) -> None:
    if labels:
        _warn(f"{_some(labels)} keep their prior: their correlators cannot be told from zero")


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
