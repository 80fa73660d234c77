"""Rates: a structure with a table of probabilities over time."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from driftdem.errors import InputError
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

if TYPE_CHECKING:
    import pandas as pd

    from driftdem.correlators.activity import Activity

_GUESS_ERROR = 0.5  # relative, of a first or last cycle's rate that is inferred from the bulk


class Snapshot(NamedTuple):
    """The probabilities of one shot: row i of `bulk` holds for `runs[i]` cycles in turn."""

    structure: Structure
    runs: np.ndarray
    bulk: np.ndarray
    ends: np.ndarray

    @classmethod
    def constant(cls, structure: Structure, p: np.ndarray) -> "Snapshot":
        """One probability for each class, the same in every cycle."""
        k = structure.bulk
        return cls(structure, np.array([structure.repeats]), p[None, :k], p[k:])


@dataclass(frozen=True, eq=False)
class Rates:
    """A time-resolved detector error model.

    Row i of `p` and `stderr` holds for `edges[i] <= time < edges[i + 1]`, in cycles or shots as
    `axis` says. There is a column for each class of mechanism, except that on the rounds axis
    those of the first and last cycles occur at one time only: `ends` has their (p, stderr).
    `info` records the method, its settings and the provenance.
    """

    structure: Structure
    axis: str
    edges: np.ndarray = field(repr=False)
    p: np.ndarray = field(repr=False)
    stderr: np.ndarray = field(repr=False)
    ends: np.ndarray = field(repr=False)
    info: dict[str, Any] = field(default_factory=dict)
    activity: "Activity | None" = field(default=None, repr=False)

    @property
    def labels(self) -> list[str]:
        """Each class by the detectors of its first instance: the columns, then the `ends`."""
        return self.structure.labels

    def row(self, time: Any) -> Any:
        """The row that holds at each time."""
        return np.clip(np.searchsorted(self.edges, time, side="right") - 1, 0, len(self.p) - 1)

    def snapshot(self, shot: int | None = None) -> Snapshot:
        """The model of one shot. On the shots axis, the time average if none is named."""
        s = self.structure
        if shot is not None and not 0 <= shot < self.edges[-1] and (shot < 0 or self._by_shot):
            raise InputError(f"there is no shot {shot}: the rates cover 0 to {self.edges[-1] - 1}")
        if self.axis == "rounds":
            first = s.cycle_of(s.origin)
            runs = np.diff(np.clip(self.edges, first, first + s.repeats))
            return Snapshot(s, runs[runs > 0], self.p[runs > 0], self.ends[:, 0])
        if shot is None:
            return Snapshot.constant(s, np.average(self.p, axis=0, weights=np.diff(self.edges)))
        return Snapshot.constant(s, self.p[self.row(shot)])

    @property
    def _by_shot(self) -> bool:
        return self.axis == "shots" and len(self.p) > 1

    def block(self, start: int, cycles: int) -> "Rates":
        """A short memory experiment of `cycles` detector layers, begun at cycle `start`."""
        if self.axis != "rounds":
            raise InputError("blocks of cycles need rates on the rounds axis")
        short = _with_cycles(self.structure, cycles)
        rows = slice(self.row(start), self.row(start + cycles - 1) + 1)
        edges = np.array([0, *(self.edges[rows][1:] - start), cycles])
        p = self.p[rows]
        return Rates(short, "rounds", edges, p, self.stderr[rows], guess_ends(short, p), self.info)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each time and class: time, class, label, p, stderr."""
        import pandas as pd

        bins, k = self.p.shape
        s = self.structure
        owner = np.concatenate([np.tile(np.arange(k), bins), np.arange(k, len(s.classes))])
        once = np.array([s.cycle_of(c.detectors[0]) for c in s.classes[k:]], dtype=np.int64)
        return pd.DataFrame(
            {
                "time": np.concatenate([np.repeat(self.edges[:-1], k), once]),
                "class": owner,
                "label": pd.Categorical.from_codes(owner, pd.Index(self.labels)),
                "p": np.concatenate([self.p.ravel(), self.ends[:, 0]]),
                "stderr": np.concatenate([self.stderr.ravel(), self.ends[:, 1]]),
            }
        )


def guess_ends(structure: Structure, bulk: np.ndarray) -> np.ndarray:
    """The (p, stderr) of the first and last cycles' classes, from the bulk's first and last rows.

    Each departs from its prior as far as the bulk class of its shape does, or else the whole bulk.
    """
    k = structure.bulk
    prior = np.maximum(attenuation(structure.prior), 1e-12)
    found = attenuation(bulk[[0, -1]].astype(float))
    ratio = np.column_stack([found / prior[:k], found.sum(axis=1) / prior[:k].sum()])
    last = structure.detectors[k:, 0] >= structure.origin
    p = probability(prior[k:] * ratio[last.astype(int), np.minimum(_kinds(structure)[k:], k)])
    return np.column_stack([np.where(structure.prior[k:] > 0.5, 1 - p, p), _GUESS_ERROR * p])


# A benchmark asks for many blocks of one length.
_with_cycles = lru_cache(maxsize=4)(Structure.with_cycles)


@lru_cache(maxsize=4)
def _kinds(structure: Structure) -> np.ndarray:
    return Sites(structure).kinds
