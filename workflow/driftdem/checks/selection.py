"""Signs that the shots of a record were post-selected, and what a selection hides."""

import numpy as np

from driftdem.checks.paired import sites_over_time
from driftdem.checks.shots import ShotSample
from driftdem.errors import Concern, DataWarning
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.names import detector_ranges

EXPECTED = 30  # detections, of which none at all cannot be chance
_LISTED = 5  # the same, from which another silent detector is listed with those
_CYCLES = 64  # of a long loop, taken from its two ends


def check_post_selection(structure: Structure, sample: ShotSample) -> DataWarning | None:
    """Detectors that never fire, although the same stabilizers do in other rounds."""
    size = len(sample.detectors)
    ever = np.unpackbits(np.bitwise_or.reduce(sample.rows), count=size, bitorder="little")
    if len(sample.rows) <= EXPECTED or ever.all():
        return None

    short, detectors = structure.shortened(_CYCLES)
    sampled = np.isin(detectors, sample.detectors)
    bits = np.unpackbits(sample.rows, axis=1, count=size, bitorder="little")
    counts = bits[:, np.searchsorted(sample.detectors, detectors[sampled])].sum(axis=0)
    owner, _, flipped = short.between(0, short.num_detectors)
    row, column = np.nonzero(flipped >= 0)
    weights = attenuation(short.prior)[owner[row]]
    prior = probability(np.bincount(flipped[row, column], weights, len(detectors)))
    detectors, prior = detectors[sampled], prior[sampled]
    firing = (counts > 0) & (prior > 0)
    if not firing.any():
        return None
    expected = prior * np.median(counts[firing] / prior[firing])
    silent = (counts == 0) & (expected > _LISTED)
    stuck = silent_throughout(sites_over_time(structure, detectors), counts == 0)
    if not (silent & ~stuck & (expected > EXPECTED)).any():
        return None
    names = detector_ranges(structure.as_given(detectors[silent]))
    return DataWarning(
        f"{names} never fired in {len(sample.rows):,} shots, though the same stabilizers do in "
        "other rounds: the shots look post-selected. If so, name the detectors that were selected "
        "on with --post_selected, or the errors that flip them will pass for rare",
        Concern.POST_SELECTED,
    )


def silent_throughout(site: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """The detectors whose site is silent in every round, as a stuck ancilla is.

    The first and the last of a site compare it with the data qubits, and may fire even then.
    """
    first = np.unique(site, return_index=True)[1]
    last = len(site) - 1 - np.unique(site[::-1], return_index=True)[1]
    inner = np.ones(len(site), bool)
    inner[first] = inner[last] = False
    size = site.max() + 1
    has_inner = np.bincount(site, inner, size) > 0
    telling = inner | ~has_inner[site]
    return (np.bincount(site, telling & ~silent, size) == 0)[site]


def selection_warning(structure: Structure) -> DataWarning | None:
    """What cannot be learned from the shots of a structure that is `post_selected`."""
    if not structure.post_selected:
        return None
    names = detector_ranges(structure.as_given(np.array(structure.post_selected)))
    return DataWarning(
        f"the rates describe only the shots in which {names} did not fire. The errors that flip "
        "those detectors and the share of shots that was discarded cannot be estimated, and a "
        "logical error rate leaves out what three or more such errors do together",
        Concern.POST_SELECTED,
    )
