"""Post-selection on confidence: the failure rate against the part of the shots that is kept."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftdem.decoding.statistics import failed_shots, wilson
from driftdem.errors import InputError

KEPT = (1.0, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)


class Selection(NamedTuple):
    """The surest `shots`, a part `kept` of all. None has a stated probability above `threshold`.

    `errors` of them failed, and `low` and `high` bound that `rate` with 95% confidence. `stated` is
    the mean of their stated probabilities.
    """

    kept: float
    shots: int
    threshold: float
    stated: float
    errors: int
    rate: float
    low: float
    high: float


def post_selection(
    predicted: ArrayLike, actual: ArrayLike, p_wrong: ArrayLike, kept: Iterable[float] | None = None
) -> list[Selection]:
    """Keep the shots of lowest `p_wrong`, for each part in `kept`, and count their failures.

    Equal probabilities are kept in a fixed random order, so that drift does not pass for selection.
    """
    failed, parts = (
        failed_shots(predicted, actual),
        [float(part) for part in (KEPT if kept is None else kept)],
    )
    stated = np.asarray(p_wrong)
    if (
        stated.dtype.kind != "f"
        or stated.shape != failed.shape
        or not ((stated >= 0) & (stated <= 1)).all()
    ):
        raise InputError(f"p_wrong must hold a probability for each of the {len(failed):,} shots")
    if not all(0 < part <= 1 for part in parts):
        raise InputError("each part that is kept must be above 0, and at most 1")
    order = np.lexsort((np.random.default_rng(0).random(len(stated)), stated))
    shots = np.array([max(round(part * len(failed)), 1) for part in parts], int)
    errors, expected = (np.cumsum(x[order])[shots - 1] for x in (failed, stated))
    threshold = stated[order][shots - 1]
    columns = shots, threshold, expected / shots, errors, errors / shots, *wilson(errors, shots)
    return [Selection(*row) for row in zip(parts, *(x.tolist() for x in columns), strict=True)]
