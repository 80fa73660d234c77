"""The true rates of a simulated experiment, tiled from a short circuit."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from driftdem.errors import InputError
from driftdem.rates.table import Rates, Table
from driftdem.simulate.circuits.contributions import contributions
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.structure.find import find_structure
from driftdem.structure.model import Detectors, Structure
from driftdem.structure.project import project
from driftdem.structure.snapshot import Snapshot

_SHORT = 10  # cycles that keep the first and last ones apart
_CELLS = 2 * 10**7  # in a table of rates, unless the caller chooses its bins

History = Callable[[np.ndarray], np.ndarray]  # cycles to g, as [cycle, source]


def prior_structure(experiment: Experiment) -> Structure:
    """The structure that estimators are given. Its prior owes nothing to the drift signals."""
    return find_structure(Drifting(experiment).prior())


def true_rates(
    experiment: Experiment, *, pairs_only: bool = False, bin: int | None = None
) -> Rates:
    """The probability of every mechanism, or with `pairs_only` of every edge of Eqs. 1-2.

    Each row is the truth at the middle of `bin` cycles or shots. By default that is the
    experiment's `hold`, or more where the table would be huge.
    """
    return Truth(Drifting(experiment), pairs_only=pairs_only).rates(bin)


class Truth:
    """The true probabilities in a shot of `cycles` cycles, whenever it begins."""

    def __init__(
        self, drifting: Drifting, cycles: int | None = None, *, pairs_only: bool = False
    ) -> None:
        self.drifting, self.cycles = drifting, cycles or drifting.cycles
        full = find_structure(drifting.prior(self.cycles))
        s = self.structure = project(full) if pairs_only else full
        # A step is the least whole number of both the circuit's passes and the structure's cycles.
        per_pass = drifting.stated[1].num_detectors
        step = math.lcm(per_pass, s.loop.width) if s.bulk else 0
        self._passes: int = step // per_pass if step else 1
        self._layers: int = step // s.loop.width if step else 1
        self._steps = max(self.cycles // self._passes - _SHORT, 0) if step else 0
        self._span = self.cycles - self._steps * self._passes

        def shortened(long: Structure) -> Structure:
            cut = self._steps * step
            return long.with_cycles(long.cycles - cut // long.loop.width) if cut else long

        self._short = shortened(s)
        self._terms, found = contributions(drifting, self._span)
        row = {ds: i for i, ds in enumerate(_instances(self._short))}
        parts = _edges(shortened(full), self._short) if s is not full else None
        entries = [
            (row[part], cycle * len(self._terms.c) + term, multiple)
            for detectors, cycle, term, multiple in found
            for part in (parts[detectors] if parts else [detectors])
        ]
        rows, columns, multiples = zip(*entries, strict=True)
        shape = (len(row), self._span * len(self._terms.c))
        self._matrix = sparse.csr_array((multiples, (rows, columns)), shape=shape)

    def snapshot(self, start: int = 0, fixed: np.ndarray | None = None) -> Snapshot:
        """The shot that begins at time `start`, or one in which g stays at `fixed`."""
        s = self.structure
        history = self._history(start, fixed)
        if self._steps:
            bulk, ends = self._bulk(np.arange(s.loop.repeats), history), self._ends(history)
        else:
            p = _probability(self._matrix @ self._terms(history(np.arange(self.cycles))).ravel())
            if not s.bulk:
                return Snapshot.constant(s, p)
            bulk, ends = np.split(p, [s.bulk * s.loop.repeats])
            bulk = bulk.reshape(s.bulk, s.loop.repeats).T
        return Snapshot(s, np.ones(len(bulk), int), bulk, ends)

    def rates(self, bin: int | None = None) -> Rates:
        """The whole record, in bins."""
        s, drifting, axis = self.structure, self.drifting, self.drifting.experiment.axis
        if axis == "rounds" and not s.bulk:
            raise InputError(
                "cycles: too few to show a repeating cycle; use more, or `axis: shots`"
            )
        length, k = (s.cycles, s.bulk) if axis == "rounds" else (drifting.length, len(s.classes))
        bin = bin or drifting.hold * -(-length * k // (drifting.hold * _CELLS))
        edges = np.append(np.arange(0, length, bin), length)
        middles = (edges[:-1] + edges[1:] - 1) // 2
        if axis == "rounds":
            history = self._history(0)
            p = self._bulk(
                np.clip(middles - s.cycle_of(s.loop.origin), 0, s.loop.repeats - 1), history
            )
            once = self._ends(history)
        else:
            g = drifting.g(middles)
            p, once = _probability(self._timeless @ self._terms(g).T).T, np.zeros(0)
        info = {"method": "true", "axis": axis}
        ends = np.column_stack([once, np.zeros_like(once)])
        return Rates(s, axis, edges, Table(p, np.zeros(p.shape, np.float32)), ends, info)

    def _history(self, start: int, fixed: np.ndarray | None = None) -> History:
        if fixed is not None:
            return lambda t: np.tile(fixed, (len(t), 1))
        return lambda t: self.drifting.g(start + t * (self.drifting.experiment.axis == "rounds"))

    def _bulk(self, repeats: np.ndarray, history: History) -> np.ndarray:
        """The bulk classes in these repeats. The short circuit's middle stands for most."""
        short = self._short
        steps = np.clip((repeats - short.loop.repeats // 2) // self._layers, 0, self._steps)
        within = repeats - steps * self._layers
        p = np.empty((len(repeats), short.bulk))
        for repeat in np.unique(within):
            rows = np.arange(short.bulk) * short.loop.repeats + repeat
            p[within == repeat] = self._moved(rows, steps[within == repeat], history)
        return p

    def _ends(self, history: History) -> np.ndarray:
        short = self._short
        rows = np.arange(short.bulk * short.loop.repeats, self._matrix.shape[0])
        p = self._moved(rows, np.array([0, self._steps]), history)
        return np.where(short.detectors[short.bulk :, 0] < short.loop.origin, p[0], p[1])

    def _moved(self, rows: np.ndarray, steps: np.ndarray, history: History) -> np.ndarray:
        """These mechanisms of the short circuit, each number of `steps` later."""
        matrix, n = self._matrix[rows], len(self._terms.c)
        total = np.zeros((len(rows), len(steps)))
        for cycle in np.unique(matrix.indices // n):
            values = self._terms(history(cycle + steps * self._passes))
            total = total + matrix[:, cycle * n : (cycle + 1) * n] @ values.T
        return _probability(total).T

    @cached_property
    def _timeless(self) -> sparse.csr_array:
        """One mechanism of each class against the terms, where g is the same in every cycle."""
        repeats = np.array([c.repeats for c in self._short.classes])
        middles = self._matrix[np.cumsum(repeats) - 1 - repeats // 2]
        return middles @ sparse.vstack([sparse.eye_array(len(self._terms.c))] * self._span)


def _probability(attenuation: np.ndarray) -> np.ndarray:
    return -np.expm1(-attenuation).real / 2


def _instances(structure: Structure) -> list[Detectors]:
    return [tuple(d for d in row if d >= 0) for row in structure.mechanisms.detectors.tolist()]


def _edges(full: Structure, graph: Structure) -> dict[Detectors, list[Detectors]]:
    """The edges of `graph` that each mechanism looks like, one basis at a time."""
    first, last = graph.mechanisms.detectors[:, 0], graph.mechanisms.detectors.max(axis=1)
    links = sparse.coo_array((np.ones(len(first)), (first, last)), (graph.num_detectors,) * 2)
    basis = connected_components(links, directed=False)[1].tolist()
    edges: dict[Detectors, list[Detectors]] = {}
    for owner, detectors in zip(full.mechanisms.owner, _instances(full), strict=True):
        c = full.classes[owner]
        edges[detectors] = []
        for b in {basis[d] for d in detectors}:
            parts = [tuple(d for d in detectors if basis[d] == b)]
            if len(parts[0]) > 2:
                pieces = c.shifted(detectors[0] - c.detectors[0]).variants[0].pieces
                parts = [p.detectors for p in pieces if basis[p.detectors[0]] == b]
            edges[detectors] += parts
    return edges
