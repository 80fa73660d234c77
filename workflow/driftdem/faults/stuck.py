"""Readouts that give one value whatever the qubit does.

No error describes that: the detectors that compare two of its results stop firing altogether.
Their silence says nothing, so the readout is then taken to be random, which erases its checks.
"""

import numpy as np

from driftdem.faults.contrasts import Contrast
from driftdem.faults.gross import is_gross
from driftdem.faults.suspects import Suspects

SILENT = 0.03  # of the detections that are expected: more come from a part that works
_FEWEST = 15.0  # detections that must be expected, for their absence to count
_UNDERSTATED = (
    3.0  # times the model's detections, beyond which more are not expected of any readout
)
_STRAY = 2.0  # detections that a misplaced boundary in time can leave


def detections(
    suspects: Suspects, fractions: np.ndarray, like: np.ndarray | None = None
) -> np.ndarray:
    """For each of `suspects.readouts`, the rarer outcomes of its detectors in a round or shot.

    Which is the rarer is read from the fractions themselves, or from those that they are `like`.
    """
    response = suspects.response
    fired = response.fired(fractions)
    mostly = (fired if like is None else response.fired(like)) > 0.5
    return (suspects.readouts[1].T * response.weight) @ abs(mostly.T - fired.T).T


def stuck(
    suspects: Suspects, fractions: np.ndarray, samples: float, usual: np.ndarray
) -> list[int]:
    """The readouts that are silent, compared with the `usual` fractions and with the others."""
    stated = suspects.response.fractions(suspects.response.prior)
    seen, expected, stated = (samples * detections(suspects, x) for x in (fractions, usual, stated))
    # On a quiet chip a healthy readout is silent too, if `usual` is a time when it was dead.
    expected = np.minimum(
        expected * min(_scale(seen, expected), 1), _UNDERSTATED * stated * _scale(seen, stated)
    )
    silent = np.flatnonzero((expected > _FEWEST) & (seen < SILENT * expected + _STRAY))
    # Of several readouts that share their detectors, the likeliest name comes first.
    compared, found = suspects.readouts[1], []
    taken: set[int] = set()
    for k in silent:
        detectors = set(compared[:, [k]].indices.tolist())
        if not detectors <= taken:
            found.append(int(suspects.readouts[0][k]))
        taken |= detectors
    return found


def _scale(seen: np.ndarray, expected: np.ndarray) -> float:
    """Their ratio for the readouts that work, as long as a quarter of them do."""
    known = expected > 0
    return (
        float(np.quantile(seen[known] / expected[known], 0.75, method="higher"))
        if known.any()
        else 0.0
    )


def newly_stuck(suspects: Suspects, contrast: Contrast) -> list[int]:
    """The readouts that are stuck after a contrast, and were not before."""
    if not is_gross(contrast, suspects.response.copies):
        return []
    return stuck(suspects, contrast.after, contrast.samples[1], contrast.before)


def is_quiet(suspects: Suspects, group: int, fractions: np.ndarray, usual: np.ndarray) -> bool:
    """Whether a readout is stuck while it has these fractions."""
    place = np.searchsorted(suspects.readouts[0], group)
    return bool(
        detections(suspects, fractions)[place] < 2 * SILENT * detections(suspects, usual)[place]
    )


def spoiled(suspects: Suspects, groups: list[int]) -> np.ndarray:
    """The series that may hold a detector of these readouts."""
    response = suspects.response
    if not groups:
        return np.zeros(response.size, bool)
    detectors = suspects.exponents[: len(response.weight)][:, groups].sum(axis=1) > 0
    return response.holding(detectors) | response.is_chain
