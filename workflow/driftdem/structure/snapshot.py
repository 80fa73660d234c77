"""The probability of every mechanism of one shot, and of its error instructions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Component, Mechanisms, Structure

# An edge this likely has a broken part, such as a dead readout. If the lines that write it as two
# boundary edges grew with it, matching would get a free path to the boundary.
_BROKEN = 0.05


class Snapshot(NamedTuple):
    """Row i of `bulk` holds for the next `runs[i]` cycles of the loops, which follow one another.

    `ends` has the classes that occur once.
    """

    structure: Structure
    runs: np.ndarray
    bulk: np.ndarray
    ends: np.ndarray

    @classmethod
    def constant(cls, structure: Structure, p: np.ndarray) -> "Snapshot":
        """One probability for each class, the same in every cycle."""
        runs = np.array([sum(loop.repeats for loop in structure.loops)])
        return cls(structure, runs, p[None, : structure.bulk], p[structure.bulk :])

    @classmethod
    def of(cls, structure: Structure, p: np.ndarray) -> "Snapshot":
        """One probability for each of the structure's `mechanisms`."""
        s, (owner, copy, _) = structure, structure.mechanisms
        if not s.bulk:
            return cls.constant(s, p)
        n = np.searchsorted(owner, s.bulk)
        bulk = np.zeros((sum(loop.repeats for loop in s.loops), s.bulk))
        bulk[cycles_before(s)[owner[:n]] + copy[:n], owner[:n]] = p[:n]
        starts = np.flatnonzero(np.append(True, (bulk[1:] != bulk[:-1]).any(axis=1)))
        return cls(s, np.diff(starts, append=len(bulk)), bulk[starts], p[n:])

    @property
    def above_half(self) -> bool:
        """Whether any mechanism is likelier to happen than not."""
        return bool((self.bulk > 0.5).any() or (self.ends > 0.5).any())

    def at(self, mechanisms: Mechanisms) -> np.ndarray:
        """The probabilities of these mechanisms, which are in order of their classes."""
        s, (owner, copy, _) = self.structure, mechanisms
        n = np.searchsorted(owner, s.bulk)
        cycle = cycles_before(s)[owner[:n]] + copy[:n]
        row = np.searchsorted(np.cumsum(self.runs), cycle, side="right")
        return np.append(self.bulk[row, owner[:n]], self.ends[owner[n:] - s.bulk])


def cycles_before(s: Structure) -> np.ndarray:
    """For each bulk class, the cycles of all earlier loops."""
    before = np.cumsum([0, *(loop.repeats for loop in s.loops)])
    return before[s.loop_of(s.detectors[: s.bulk, 0])]


class InstructionTable(NamedTuple):
    """One row for each error instruction of each class, in order."""

    owner: np.ndarray
    share: np.ndarray
    components: list[tuple[Component, ...]]
    # An instruction that writes an edge as two boundary edges takes its share of no more than
    # `ceiling`. What its class has beyond that goes to the row that writes the edge whole.
    split: np.ndarray  # [n, 2]: the two rows
    ceiling: np.ndarray  # [n]: an attenuation

    def probabilities(self, p: np.ndarray) -> np.ndarray:
        """Divide each class's probability (last axis) among its instructions, as the prior does."""
        whole = np.asarray(p, dtype=float)[..., self.owner]
        a, (split, joined) = attenuation(whole), self.split.T
        excess = np.maximum(a[..., split] - self.ceiling, 0) * self.share[split]
        a *= self.share
        a[..., split] -= excess
        np.add.at(a.T, joined, excess.T)
        part = probability(a)
        likeliest = np.diff(self.owner, prepend=-1) > 0
        part = np.where(likeliest & (whole > 0.5), 1 - part, part)
        return np.where(self.share == 1, np.where(likeliest, whole, part), part)


def instruction_table(structure: Structure) -> InstructionTable:
    rows = [(i, v) for i, c in enumerate(structure.classes) for v in c.instructions]
    owner, errors = np.array([i for i, _ in rows]), [v.components for _, v in rows]
    split = np.array(list(_split_edges(owner, errors)), np.int64).reshape(-1, 2)
    ceiling = np.maximum(attenuation(structure.prior[owner[split[:, 0]]]), attenuation(_BROKEN))
    return InstructionTable(owner, np.array([v.share for _, v in rows]), errors, split, ceiling)


def _split_edges(
    owner: np.ndarray, errors: list[tuple[Component, ...]]
) -> Iterator[tuple[int, int]]:
    """Pairs of rows that flip the same, the first in several components and the second in one."""
    several = np.flatnonzero(np.bincount(owner)[owner] > 1).tolist()
    whole = {errors[k][0]: k for k in several if len(errors[k]) == 1}
    for k in several if whole else ():
        if len(errors[k]) > 1 and (edge := combined(errors[k])) in whole:
            yield k, whole[edge]
