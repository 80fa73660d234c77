"""The true rates of a simulated experiment, from the analysis of a few of its cycles."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from driftdem.errors import InputError
from driftdem.limits import MAX_ANALYSED
from driftdem.rates.table import Rates, Table, columns_of
from driftdem.simulate.circuits.contributions import contributions
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.structure import decompose
from driftdem.structure.find import find_structure
from driftdem.structure.model import Detectors, Structure
from driftdem.structure.project import project
from driftdem.structure.snapshot import Snapshot

_SHORT = 10  # cycles that keep the first and last ones apart
_ALIKE = 1e-6  # multiples of a term that differ by less are equal but for rounding
_CELLS = 2 * 10**7  # in a table of rates, unless the caller chooses its bins

History = Callable[[np.ndarray], np.ndarray]  # cycles to g, as [cycle, source]


def prior_structure(experiment: Experiment) -> Structure:
    """The structure that estimators are given. Its prior owes nothing to the drift signals."""
    return find_structure(Drifting(experiment).prior())


def true_rates(
    experiment: Experiment, *, pairs_only: bool = False, bin: int | None = None
) -> Rates:
    """The probability of every mechanism, or with `pairs_only` of every edge of Eqs. 1-2.

    Crosstalk is among them; leakage, which is no independent mechanism, is not.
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
        full = find_structure(drifting.complete(self.cycles))
        s = self.structure = project(full) if pairs_only else full
        # A step is the least whole number of both the circuit's passes and the structure's cycles.
        per_pass = drifting.stated[1].num_detectors
        step = math.lcm(per_pass, s.loop.width) if _is_block(s, drifting) else 0
        self._passes: int = step // per_pass if step else 1
        self._layers: int = step // s.loop.width if step else 1
        self._steps = max(self.cycles // self._passes - _SHORT, 0) if step else 0
        self._span = self.cycles - self._steps * self._passes

        def shortened(long: Structure) -> Structure:
            cut = self._steps * step
            return long.with_cycles(long.cycles - cut // long.loop.width) if cut else long

        self._short = shortened(s)
        if self._short.copies.sum() > MAX_ANALYSED:
            raise InputError(
                f"circuit: it has no single repeating cycle, and more than {MAX_ANALYSED:,} "
                "mechanisms: too many for their true rates"
            )
        self._terms, found = contributions(drifting, self._span)
        if s.order:
            rank = np.argsort(s.order).tolist()
            found = [
                c._replace(detectors=tuple(sorted(rank[d] for d in c.detectors))) for c in found
            ]
        row = {ds: i for i, ds in enumerate(_instances(self._short))}
        parts = _edges(shortened(full), self._short) if s is not full else None
        entries = [
            (row[part], cycle * len(self._terms) + term, multiple)
            for detectors, cycle, term, multiple in found
            for part in (parts[detectors] if parts else [detectors])
        ]
        rows, columns, multiples = zip(*entries, strict=True)
        shape = (len(row), self._span * len(self._terms))
        self._matrix = sparse.csr_array((multiples, (rows, columns)), shape=shape)

    def snapshot(self, start: int = 0, fixed: np.ndarray | None = None) -> Snapshot:
        """The probabilities in a shot that begins at time `start`, or with g held at `fixed`."""
        s = self.structure
        history = self._history(start, fixed)
        if not self._steps:
            return Snapshot.of(s, self._whole(history))
        bulk = self._bulk(np.arange(s.loop.repeats), history)
        return Snapshot(s, np.ones(len(bulk), int), bulk, self._boundaries(history))

    def rates(self, bin: int | None = None) -> Rates:
        """The true rates over the whole record, in time bins."""
        s, drifting, axis = self.structure, self.drifting, self.drifting.experiment.axis
        if axis == "rounds" and not s.bulk:
            raise InputError(
                "cycles: too few to show a repeating cycle; use more, or `axis: shots`"
            )
        length, k = (s.cycles, s.bulk) if axis == "rounds" else (drifting.length, len(s.classes))
        bin = bin or drifting.hold * -(-length * k // (drifting.hold * _CELLS))
        edges = np.append(np.arange(0, length, bin), length)
        middles = (edges[:-1] + edges[1:] - 1) // 2
        apart = None
        if axis == "shots":
            matrix, apart = self._constant_in_shot()
            p, once = _probability(matrix @ self._terms(drifting.g(middles)).T).T, np.zeros(0)
        elif self._steps:
            repeats = np.clip(middles - s.first_cycles[0], 0, s.loop.repeats - 1)
            p, once = self._bulk(repeats, self._history(0)), self._boundaries(self._history(0))
        else:
            whole, firsts = self._whole(self._history(0)), np.cumsum(s.copies) - s.copies
            begins = s.first_cycles[s.loop_of(s.detectors[:k, 0])]
            p = whole[firsts[:k] + np.clip(middles[:, None] - begins, 0, s.copies[:k] - 1)]
            once = whole[firsts[k:]]
        info = {"method": "true", "axis": axis}
        ends = np.column_stack([once, np.zeros_like(once)])
        return Rates(
            s, axis, edges, Table(p, np.zeros(p.shape, np.float32)), ends, info, apart=apart
        )

    def _history(self, start: int, fixed: np.ndarray | None = None) -> History:
        if fixed is not None:
            return lambda t: np.tile(fixed, (len(t), 1))
        return lambda t: self.drifting.g(start + t * (self.drifting.experiment.axis == "rounds"))

    def _whole(self, history: History) -> np.ndarray:
        """The probability of every mechanism, where the circuit was not cut short."""
        return _probability(self._matrix @ self._terms(history(np.arange(self.cycles))).ravel())

    def _bulk(self, repeats: np.ndarray, history: History) -> np.ndarray:
        """The probabilities of the repeating mechanisms in these repeats.

        The short circuit's middle cycles stand for those that were cut out.
        """
        short = self._short
        steps = self._steps_before(repeats)
        within = repeats - steps * self._layers
        p = np.empty((len(repeats), short.bulk))
        for repeat in np.unique(within):
            rows = np.arange(short.bulk) * short.loop.repeats + repeat
            p[within == repeat] = self._shifted(rows, steps[within == repeat], history)
        return p

    def _boundaries(self, history: History) -> np.ndarray:
        short = self._short
        rows = np.arange(short.bulk * short.loop.repeats, self._matrix.shape[0])
        p = self._shifted(rows, np.array([0, self._steps]), history)
        return np.where(short.detectors[short.bulk :, 0] < short.loop.origin, p[0], p[1])

    def _shifted(self, rows: np.ndarray, steps: np.ndarray, history: History) -> np.ndarray:
        """The probabilities of these mechanisms of the short circuit, so many `steps` later."""
        matrix, n = self._matrix[rows], len(self._terms)
        total = np.zeros((len(rows), len(steps)))
        for cycle in np.unique(matrix.indices // n):
            values = self._terms(history(cycle + steps * self._passes))
            total = total + matrix[:, cycle * n : (cycle + 1) * n] @ values.T
        return _probability(total).T

    def _constant_in_shot(self) -> tuple[sparse.csr_array, np.ndarray | None]:
        """The matrix from terms to the table's columns, for a g that is constant within a shot.

        The second result marks the classes whose copies differ, and so have a column each.
        """
        short = self._short
        matrix = self._matrix @ sparse.vstack([sparse.eye_array(len(self._terms))] * self._span)
        firsts = np.cumsum(short.copies) - short.copies
        differs = abs(matrix - matrix[firsts[short.mechanisms.owner]]).sum(axis=1) > _ALIKE
        if not differs.any():
            return matrix[firsts], None
        apart = np.logical_or.reduceat(differs, firsts)
        columns = np.unique(columns_of(self.structure, apart), return_index=True)[1]
        owner, copy, _ = (x[columns] for x in self.structure.mechanisms)
        return matrix[firsts[owner] + copy - self._steps_before(copy) * self._layers], apart

    def _steps_before(self, repeats: np.ndarray) -> np.ndarray:
        """The steps that were cut out before each of these repeats."""
        return np.clip((repeats - self._short.loop.repeats // 2) // self._layers, 0, self._steps)


def _is_block(s: Structure, drifting: Drifting) -> bool:
    """Whether the one loop is the circuit's block, but for a few passes: it can be cut short."""
    head, body, tail = (part.num_detectors for part in drifting.stated)
    ends = np.array([s.loop.origin - head, s.num_detectors - s.loop.end - tail])
    return len(s.loops) == 1 and not s.order and bool((abs(ends) < body * (_SHORT // 2 - 1)).all())


def _probability(attenuation: np.ndarray) -> np.ndarray:
    return -np.expm1(-attenuation).real / 2


def _instances(structure: Structure) -> list[Detectors]:
    return [tuple(d for d in row if d >= 0) for row in structure.mechanisms.detectors.tolist()]


def _edges(full: Structure, graph: Structure) -> dict[Detectors, list[Detectors]]:
    """The edges of `graph` that each mechanism looks like, one basis at a time."""
    first, last = graph.mechanisms.detectors[:, 0], graph.mechanisms.detectors.max(axis=1)
    basis = decompose.parts(first, last, graph.num_detectors).tolist()
    edges: dict[Detectors, list[Detectors]] = {}
    for owner, detectors in zip(full.mechanisms.owner, _instances(full), strict=True):
        c = full.classes[owner]
        edges[detectors] = []
        for b in {basis[d] for d in detectors}:
            parts = [tuple(d for d in detectors if basis[d] == b)]
            if len(parts[0]) > 2:
                pieces = c.shifted(detectors[0] - c.detectors[0]).instructions[0].components
                parts = [p.detectors for p in pieces if basis[p.detectors[0]] == b]
            edges[detectors] += parts
    return edges
