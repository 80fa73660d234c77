"""Rates: a structure with its probabilities over time."""

import os
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from driftdem.errors import InputError
from driftdem.rates.leakage import Leakage
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites
from driftdem.structure.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd

    from driftdem.correlators.detections import DetectionCounts
    from driftdem.rates.factored import Factored

HIGHEST = 0.49  # of a fitted rate: at one half a mechanism would erase its detectors
GUESS_ERROR = 0.5  # relative, of a rate outside the loops that is inferred from those in them


class Table(NamedTuple):
    """Probabilities and standard errors, written out as [bins, columns]."""

    p: np.ndarray
    stderr: np.ndarray

    def at(self, rows: Any) -> np.ndarray:
        return self.p[rows]

    def errors(self, rows: Any) -> np.ndarray:
        return self.stderr[rows]

    def mean(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.average(self.p[rows], axis=0, weights=weights)

    def pooled(self, rows: Any, owner: np.ndarray) -> "Table":
        """Copies share most of their error, so the mean of theirs stands for the class's."""
        order, copies = np.argsort(owner, kind="stable"), np.bincount(owner)
        starts = np.cumsum(copies) - copies
        return Table(*(np.add.reduceat(x[rows][..., order], starts, -1) / copies for x in self))


@dataclass(frozen=True, eq=False)
class Rates:
    """A time-resolved detector error model.

    Row i of `p` and `stderr` holds for `edges[i] <= time < edges[i + 1]`, in cycles or shots as
    `axis` says. There is a column for each class of mechanism, or for each copy of those marked
    `apart`. On the rounds axis the classes outside the loops occur at one time only: `ends` has
    their (p, stderr). `info` records the method, its settings and the provenance.
    Where the record shows `leakage`, `p` includes its errors: `leakage.views` parts the two.
    """

    structure: Structure
    axis: str
    edges: np.ndarray = field(repr=False)
    table: "Table | Factored" = field(repr=False)
    ends: np.ndarray = field(repr=False)
    info: dict[str, Any] = field(default_factory=dict)
    activity: "DetectionCounts | None" = field(default=None, repr=False)
    apart: np.ndarray | None = field(default=None, repr=False)
    leakage: Leakage | None = field(default=None, repr=False, kw_only=True)

    @cached_property
    def p(self) -> np.ndarray:
        """The whole table, which may be vast: the package itself asks for `at` or `pooled`."""
        return self.table.at(slice(None))

    @cached_property
    def stderr(self) -> np.ndarray:
        return self.table.errors(slice(None))

    @property
    def bins(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def labels(self) -> list[str]:
        """The detectors of the first mechanism of each column, and then of each of the `ends`."""
        s = self.structure
        return s.labels if self.apart is None else s.labels_of(s.mechanisms.detectors[self._firsts])

    @cached_property
    def owner(self) -> np.ndarray:
        """The class of each column."""
        s = self.structure
        if self.apart is None:
            return np.arange(s.bulk if self.axis == "rounds" else len(s.classes))
        return s.mechanisms.owner[self._firsts]

    @cached_property
    def columns(self) -> Structure:
        """The structure with a class for each column."""
        return self.structure if self.apart is None else self.structure.split(self.apart)

    def row(self, time: Any) -> Any:
        """The row that holds at each time; -1 is the last."""
        times = np.asarray(time)
        if times.dtype.kind not in "iuf" or not ((times >= 0) | (times == -1)).all():
            raise InputError(f"a time must be a number from 0 on, or -1 for the last; got {time!r}")
        time = np.where(times == -1, self.edges[-1], times)
        return np.clip(np.searchsorted(self.edges, time, side="right") - 1, 0, self.bins - 1)

    def at(self, rows: Any) -> np.ndarray:
        """These rows of `p`."""
        return self.table.at(rows)

    def pooled(self, rows: Any = slice(None)) -> Table:
        """These rows, with one column for each class: the mean over its copies."""
        return self.table.pooled(rows, self.owner)

    def snapshot(self, shot: int | None = None) -> Snapshot:
        """The model of one shot; -1 is the last. Over shots, the time average if none is named."""
        s, length = self.structure, int(self.edges[-1])
        varies = self.axis == "shots" and self.bins > 1
        if shot is not None and (shot < -1 or (varies and shot >= length)):
            raise InputError(f"there is no shot {shot}: the rates cover 0 to {length - 1}")
        if self.axis == "shots":
            if shot is None or not varies:
                return self.average(0, length)
            return self.average(shot % length, shot % length + 1)
        loops = zip(s.first_cycles, s.loops, strict=True)
        runs = np.array([np.diff(np.clip(self.edges, t, t + x.repeats)) for t, x in loops])
        return Snapshot(s, runs[runs > 0], self.at(np.nonzero(runs)[1]), self.ends[:, 0])

    def average(self, first: int, last: int) -> Snapshot:
        """The model averaged over the shots [first, last)."""
        if self.axis == "rounds":
            return self.snapshot()
        rows = np.arange(self.row(first), self.row(last - 1) + 1)
        weights = np.maximum(np.diff(np.clip(self.edges, first, last))[rows], 1)
        p = self.table.mean(rows, weights)
        if self.apart is None:
            return Snapshot.constant(self.structure, p)
        return Snapshot.of(self.structure, p[columns_of(self.structure, self.apart)])

    def block(self, start: int, cycles: int) -> "Rates":
        """A short memory experiment of `cycles` detector layers, begun at cycle `start`."""
        if self.axis != "rounds":
            raise InputError("blocks of cycles need rates on the rounds axis")
        short = _with_cycles(self.structure, cycles)
        rows = slice(self.row(start), self.row(start + cycles - 1) + 1)
        edges = np.array([0, *(self.edges[rows][1:] - start), cycles])
        table = Table(self.at(rows), self.table.errors(rows))
        return Rates(short, "rounds", edges, table, guess_ends(short, table.p), self.info)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each time and class: time, class, label, p, stderr."""
        import pandas as pd

        s, k = self.structure, len(self.owner)
        owner = np.concatenate([np.tile(np.arange(k), self.bins), np.arange(k, len(self.labels))])
        once = s.cycle_of(s.detectors[k:, 0])
        return pd.DataFrame(
            {
                "time": np.concatenate([np.repeat(self.edges[:-1], k), once]),
                "class": owner,
                "label": pd.Categorical.from_codes(owner, pd.Index(self.labels)),
                "p": np.concatenate([self.p.ravel(), self.ends[:, 0]]),
                "stderr": np.concatenate([self.stderr.ravel(), self.ends[:, 1]]),
            }
        )

    @cached_property
    def _firsts(self) -> np.ndarray:
        """The first mechanism of each column."""
        return np.unique(columns_of(self.structure, self.apart), return_index=True)[1]


def require_rates(rates: object) -> None:
    """Refuse anything but `Rates`, at the start of a public function."""
    if isinstance(rates, str | os.PathLike):
        raise InputError(f"expected rates, not a path; open {rates} with load_rates")
    if not isinstance(rates, Rates):
        raise InputError(f"expected the rates that estimate returns, not {type(rates).__name__}")


def columns_of(structure: Structure, apart: np.ndarray | None) -> np.ndarray:
    """The column of each of the structure's `mechanisms`. Pooled classes come first."""
    owner = structure.mechanisms.owner
    if apart is None:
        return owner
    pooled = (structure.copies > 1) & ~apart
    single = ~pooled[owner]
    return np.where(single, pooled.sum() + np.cumsum(single), np.cumsum(pooled)[owner]) - 1


def moving_rows(x: np.ndarray, leeway: np.ndarray) -> list[int]:
    """The first row, and each in which a column has moved beyond its leeway since the last such."""
    rows = [0]
    for b in range(1, len(x) if x.size else 0):
        if (abs(x[b] - x[rows[-1]]) > np.minimum(leeway[b], leeway[rows[-1]])).any():
            rows.append(b)
    return rows


def guess_ends(structure: Structure, bulk: np.ndarray) -> np.ndarray:
    """The (p, stderr) of the first and last cycles' classes, from the bulk's first and last rows.

    Each departs from its prior as far as the bulk class of its shape does, or else the whole bulk.
    """
    k = structure.bulk
    prior = np.maximum(attenuation(structure.prior), 1e-12)
    found = attenuation(bulk[[0, -1]].astype(float))
    ratio = np.column_stack([found / prior[:k], found.sum(axis=1) / prior[:k].sum()])
    last = structure.detectors[k:, 0] >= structure.loop.origin
    p = probability(prior[k:] * ratio[last.astype(int), np.minimum(_kinds(structure)[k:], k)])
    return np.column_stack([np.where(structure.prior[k:] > 0.5, 1 - p, p), GUESS_ERROR * p])


# A benchmark asks for many blocks of one length.
_with_cycles = lru_cache(maxsize=4)(Structure.with_cycles)


@lru_cache(maxsize=4)
def _kinds(structure: Structure) -> np.ndarray:
    return Sites(structure).kinds
