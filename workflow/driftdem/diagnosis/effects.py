"""What single mechanisms do to the detections and coincidences that the activity counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.detections import ParitySubsets, parity_subsets
from driftdem.correlators.loops import joint_series
from driftdem.correlators.timeline import Timeline
from driftdem.structure.arrays import holding
from driftdem.structure.model import Structure

_MARGIN = 5  # cycles beyond a mechanism's reach, so that the middle one meets neither end


class Effects(NamedTuple):
    """Each column stands for `weight` mechanisms of the class `owner` in an average frame."""

    slopes: sparse.csr_array  # [series, columns]: counts for each unit of attenuation
    owner: np.ndarray
    weight: np.ndarray


def effects(s: Structure, axis: str, attenuations: np.ndarray) -> Effects:
    """At these attenuations of the classes. Nothing long is unrolled."""
    if axis == "shots":
        return _over_shots(s, attenuations)
    slopes, owner, weight = zip(*_over_rounds(s, attenuations), strict=True)
    weights = np.concatenate(weight) / sum(x[0] for x in weight)
    return Effects(sparse.hstack(slopes, format="csr"), np.concatenate(owner), weights)


def _over_shots(s: Structure, attenuations: np.ndarray) -> Effects:
    """From a short experiment, whose middle cycle stands for all that were cut out."""
    spans = (s.detectors.max(axis=1) - s.detectors[:, 0])[: s.bulk] // s.strides[: s.bulk]
    short = replace(s.shortened(2 * int(spans.max(initial=0)) + _MARGIN)[0], circuit=s.circuit)
    owner, copy, detectors = short.mechanisms
    weight = 1 + (s.copies - short.copies)[owner] * (copy == short.copies[owner] // 2)
    slopes = _slopes(parity_subsets(Timeline(short, "shots")), detectors, attenuations[owner])
    return Effects(slopes, owner, weight)


def _over_rounds(s: Structure, attenuations: np.ndarray) -> Iterator[Effects]:
    """For each loop. A mechanism shows in its own frame and in those on either side."""
    ends, series = joint_series(s)
    for part, rows in series.items():
        (detectors, local), owner = Timeline(part.structure, "rounds").around, part.columns
        slopes = _slopes(part.parity_subsets, detectors, attenuations[owner][local])
        slopes = slopes @ holding(local[:, None], len(owner))
        placed = holding(rows[:, None], len(ends)).T @ slopes
        yield Effects(placed, owner, np.full(len(owner), part.structure.loop.repeats))


def _slopes(
    probed: ParitySubsets, detectors: np.ndarray, attenuations: np.ndarray
) -> sparse.csr_array:
    """A subset is odd with probability (1 - exp(-A)) / 2, where A sums over what flips it."""
    size = max(detectors.max(), probed.subsets.max()) + 1
    odd = holding(probed.subsets, size) @ holding(detectors, size).T
    odd.data %= 2
    return sparse.csr_array((probed.pool * (np.exp(-(odd @ attenuations)) / 2)) @ odd)
