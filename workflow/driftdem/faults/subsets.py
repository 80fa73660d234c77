"""The subsets of detectors whose parities make up the counted series, without unrolling a loop."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.detections import chains, coincidences
from driftdem.correlators.loops import joint_series, single_loops
from driftdem.correlators.timeline import Timeline
from driftdem.rates.forward import flipping
from driftdem.structure.arrays import padded
from driftdem.structure.model import Structure

_SPARE_ROUNDS = 5  # of a shortened loop, so that neither end affects its middle round


class _Part(NamedTuple):
    """One round of a loop, or a shortened shot."""

    pairs: np.ndarray  # as in `Coincidences`; the second detector may be in a later round
    series: np.ndarray
    weight: np.ndarray  # by detector
    origin: int


@dataclass(frozen=True, eq=False)
class Subsets:
    """In this order: the detectors of a shortened shot or of a round of each loop, the counted
    pairs of them, and the `chains`."""

    structure: Structure
    axis: str
    size: int  # the number of series that were counted

    @cached_property
    def weight(self) -> np.ndarray:
        """For how many detectors of a shot, or what part of the rounds, each of ours stands."""
        return np.concatenate([part.weight for part in self._parts])

    @cached_property
    def singles(self) -> np.ndarray:
        """Two rows: a detector, and a series that counts it."""
        return self._terms[1:, ~self._is_pair]

    @cached_property
    def pairs(self) -> np.ndarray:
        """Three rows: two detectors, and the series that counts their coincidences."""
        return self._terms[:, self._is_pair]

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self.weight), self.pairs.shape[1], len(self._chains)

    def flipping(self, structure: Structure) -> sparse.csr_array:
        """[subsets, classes] for a structure that may have more classes than our own."""
        classes = len(structure.classes)
        blocks = self._flipping(self._around(structure), classes)
        if self._chains:
            owner, _, detectors = structure.mechanisms
            blocks.append(flipping(padded(self._chains), detectors, owner, classes))
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def mechanisms(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """[subsets, mechanisms], what each flips; its class; and for how many like it it stands."""
        s = self.structure
        if self.axis == "rounds":  # each class has one mechanism in a round
            repeats = sum(x.structure.loop.repeats for x in joint_series(s)[1])
            return self.flipping(s), np.arange(len(s.classes)), s.copies / repeats
        short = self._shortened(s)
        owner, _, detectors = short.mechanisms
        each = np.arange(len(owner))
        blocks = self._flipping([(detectors, each)], len(each))
        if self._chains:
            blocks.append(
                flipping(padded(chains(Timeline(short, "shots"))), detectors, each, len(each))
            )
        return sparse.vstack(blocks, format="csr"), owner, self.weight[detectors[:, 0]]

    def _flipping(self, around: list[tuple[np.ndarray, np.ndarray]], columns: int) -> list:
        singles, pairs = [], []
        for part, (mechanisms, owner) in zip(self._parts, around, strict=True):
            own, two = np.arange(len(part.weight))[:, None], np.ptp(part.pairs, axis=1) > 0
            singles.append(flipping(own, mechanisms, owner, columns))
            pairs.append(flipping(part.pairs[two], mechanisms, owner, columns))
        return singles + pairs

    def _around(self, structure: Structure) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each part, the mechanisms that can flip its detectors, and their classes."""
        if self.axis == "shots":
            owner, _, detectors = self._shortened(structure).mechanisms
            return [(detectors, owner)]
        loops = {loop.origin: loop for loop in single_loops(structure)}
        found = []
        for loop in (loops[part.origin] for part in self._parts):
            detectors, owner = Timeline(loop.structure, "rounds").around
            found.append((detectors, loop.columns[owner]))
        return found

    @cached_property
    def _chains(self) -> list[tuple[int, ...]]:
        counted = self.size > self._terms[2].max() + 1
        return chains(Timeline(self.structure, self.axis)) if counted else []

    @cached_property
    def _is_pair(self) -> np.ndarray:
        return np.concatenate([np.ptp(part.pairs, axis=1) > 0 for part in self._parts])

    @cached_property
    def _terms(self) -> np.ndarray:
        """Rows of detector, detector and series, with every detector moved to its own round."""
        offsets = np.cumsum([0, *(len(part.weight) for part in self._parts)])
        pairs = zip(self._parts, offsets, strict=False)
        return np.hstack([np.vstack([x.pairs.T % len(x.weight) + by, x.series]) for x, by in pairs])

    @cached_property
    def _parts(self) -> list[_Part]:
        s = self.structure
        if self.axis == "rounds":
            loops, found = joint_series(s)[1], []
            rounds = sum(x.structure.loop.repeats for x in loops)
            for x, rows in loops.items():
                pairs, series, _ = coincidences(Timeline(x.structure, "rounds"))
                weight = np.full(x.structure.loop.width, x.structure.loop.repeats / rounds)
                found.append(_Part(pairs, rows[series], weight, x.origin))
            return found
        short = self._shortened(s)
        weight = np.ones(short.num_detectors)
        for loop, cut in zip(s.loops, short.loops, strict=True):
            middle = cut.origin + cut.repeats // 2 * cut.width
            weight[middle : middle + cut.width] += loop.repeats - cut.repeats
        pairs, series, _ = coincidences(Timeline(short, "shots"))
        return [_Part(pairs[series < self.size], series[series < self.size], weight, 0)]

    def _shortened(self, structure: Structure) -> Structure:
        """With the middle of each long loop cut out."""
        s = self.structure
        spans = (s.detectors.max(axis=1) - s.detectors[:, 0])[: s.bulk] // s.strides[: s.bulk]
        short, _ = structure.shortened(2 * int(spans.max(initial=0)) + _SPARE_ROUNDS)
        return replace(short, circuit=s.circuit)
