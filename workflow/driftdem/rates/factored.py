"""Rates as they are fitted: levels that a few series move, and faults. See docs/auto.md."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from driftdem.rates.table import HIGHEST, Rates, Table
from driftdem.structure.algebra import correlators

_BLOCK_CELLS = 1 << 22


class Layer(NamedTuple):
    """Series on one grid of time. Each class is moved by a weighted mean of them."""

    loadings: sparse.csr_array  # [classes, series]; what a row lacks of 1 stands still
    x: np.ndarray  # [steps, series], each about 1 on average
    variance: np.ndarray  # [steps, series]
    step: np.ndarray  # [bins]: the row of `x` that holds in each bin

    def factor(self, rows: Any) -> np.ndarray:
        """As [rows, classes]."""
        return 1 + (self.x[self.step[rows]] - 1) @ self.loadings.T

    def spread(self, rows: Any) -> np.ndarray:
        """The factor's relative variance, for series whose errors are independent."""
        return self.variance[self.step[rows]] @ self.loadings.power(2).T / self.factor(rows) ** 2


class Fault(NamedTuple):
    """Extra errors of an operation, which are added modulo 2 to the rest of the chip's.

    With z = 1 - 2p, z is 1 where the fault is absent, 0 where the part is dead or stuck, and
    negative where it is inverted.
    """

    # (operation, qubits, Pauli, n): that error has z^n. Empty if the cause has no name.
    errors: tuple[tuple[str, tuple[int, ...], str, float], ...]
    exponents: np.ndarray  # [classes]: each has z to this power; whole numbers if z can be negative
    z: np.ndarray  # [bins]
    variance: np.ndarray  # [bins], of z
    stuck: bool = False


def fault_correlators(faults: tuple[Fault, ...], rows: Any) -> np.ndarray:
    """1 - 2p for all faults together, as [rows, classes]."""
    exponents = np.array([fault.exponents for fault in faults]).T
    touched = np.flatnonzero(exponents.any(axis=1))
    z = np.array([fault.z[rows] for fault in faults], float)
    found = np.ones((*z.shape[1:], len(exponents)), np.float32)
    found[..., touched] = correlators(exponents[touched], z).T
    return found


@dataclass(frozen=True, eq=False)
class Factored:
    """p[bin, column] = level[column] times each layer's factor for the column's class.

    That is the background, to which the errors of the `faults` are added.
    """

    bins: int
    owner: np.ndarray  # [columns]: the class
    level: np.ndarray  # [columns]
    spread: np.ndarray  # [columns]: the level's relative variance
    high: np.ndarray  # [classes]: those above one half, whose complement this describes
    layers: tuple[Layer, ...] = ()
    moved: np.ndarray | None = None  # [columns]: what release 2 put into `level` for decoders
    faults: tuple[Fault, ...] = ()

    def at(self, rows: Any) -> np.ndarray:
        p = self._flipped(self._low(rows))
        if self.faults:
            p += (0.5 - p) * (1 - fault_correlators(self.faults, rows))[..., self.owner]
        return p

    def errors(self, rows: Any) -> np.ndarray:
        low = self._low(rows)
        moving = np.zeros((*low.shape[:-1], len(self.high)), np.float32)
        moving = sum((layer.spread(rows) for layer in self.layers), moving)
        errors = low * np.sqrt(self.spread + moving[..., self.owner])
        if self.faults:
            z = fault_correlators(self.faults, rows)
            errors *= abs(z)[..., self.owner]
            for fault in self.faults:  # each in turn is moved by its standard error
                moved = fault._replace(z=fault.z + np.sqrt(fault.variance))
                others = tuple(moved if other is fault else other for other in self.faults)
                shift = (fault_correlators(others, rows) - z) / 2
                errors = np.hypot(errors, shift[..., self.owner])
        return errors

    def mean(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted mean of the rows, without building them."""
        total = np.zeros(len(self.level))
        for alike, z in self._fault_states(rows):
            blocks = np.array_split(alike, len(alike) * len(self.high) // _BLOCK_CELLS + 1)
            weight = weights[alike].sum()
            if not weight:
                continue
            drift = np.sum([weights[b] @ self.drift(rows[b]) for b in blocks], axis=0)
            p = self._flipped(np.minimum(self.level * drift[self.owner] / weight, HIGHEST))
            total += weight * (p + (0.5 - p) * (1 - z))
        return total / weights.sum()

    def _fault_states(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
        """The places in `rows` at which the faults are the same, and their 1 - 2p by column."""
        if not self.faults:
            yield np.arange(len(rows)), 1
            return
        states = np.array([fault.z[rows] for fault in self.faults])
        _, first, state = np.unique(states, axis=1, return_index=True, return_inverse=True)
        for k, row in enumerate(rows[first]):
            yield np.flatnonzero(state == k), fault_correlators(self.faults, row)[self.owner]

    def pooled(self, rows: Any, owner: np.ndarray) -> Table:
        if not np.array_equal(owner, self.owner):  # the copies drift apart, and are few
            return Table(self.at(rows), self.errors(rows)).pooled(slice(None), owner)
        return Table(self._by_class.at(rows), self._by_class.errors(rows))

    def drift(self, rows: Any) -> np.ndarray:
        """The product of the layers' factors, as [rows, classes]."""
        drift = np.ones((*np.arange(self.bins)[rows].shape, len(self.high)), np.float32)
        for layer in self.layers:
            drift *= layer.factor(rows)
        return drift

    def arrays(self) -> dict[str, np.ndarray]:
        """Named for a file. docs/formats.md describes them."""
        arrays = {"owner": self.owner, "level": self.level, "spread": self.spread}
        arrays["high"] = self.high
        arrays |= {} if self.moved is None else {"moved": self.moved}
        for k, (loadings, x, variance, step) in enumerate(self.layers):
            parts = {
                "weights": loadings.data,
                "series": loadings.indices,
                "starts": loadings.indptr,
            }
            parts |= {"x": x, "variance": variance, "step": step}
            arrays |= {f"layer{k}.{name}": array for name, array in parts.items()}
        for k, fault in enumerate(self.faults):
            cause = json.dumps({"errors": fault.errors, "stuck": fault.stuck}).encode()
            parts = {"exponents": fault.exponents, "z": fault.z, "variance": fault.variance}
            parts["cause"] = np.frombuffer(cause, np.uint8)
            arrays |= {f"fault{k}.{name}": array for name, array in parts.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Factored":
        layers: list[Layer] = []
        while (name := f"layer{len(layers)}.") + "x" in arrays:
            parts = tuple(arrays[name + part] for part in ("weights", "series", "starts"))
            x, variance, step = (arrays[name + part] for part in ("x", "variance", "step"))
            loadings = sparse.csr_array(parts, shape=(len(arrays["high"]), x.shape[1]))
            layers.append(Layer(loadings, x, variance, step))
        faults: list[Fault] = []
        while (name := f"fault{len(faults)}.") + "z" in arrays:
            cause = json.loads(arrays[name + "cause"].tobytes())
            errors = tuple((op, tuple(on), pauli, n) for op, on, pauli, n in cause["errors"])
            exponents, z, variance = (arrays[name + x] for x in ("exponents", "z", "variance"))
            faults.append(Fault(errors, exponents, z, variance, cause["stuck"]))
        owner, level, spread, high = (arrays[name] for name in ("owner", "level", "spread", "high"))
        bins, moved = len(arrays["edges"]) - 1, arrays.get("moved")
        return cls(bins, owner, level, spread, high, tuple(layers), moved, tuple(faults))

    def _low(self, rows: Any) -> np.ndarray:
        p = self.drift(rows)[..., self.owner]
        p *= self.level
        return np.minimum(p, HIGHEST, out=p)

    def _flipped(self, p: np.ndarray) -> np.ndarray:
        return np.where(self.high[self.owner], 1 - p, p) if self.high.any() else p

    @cached_property
    def _by_class(self) -> "Factored":
        """Copies share most of their error, so the mean of theirs stands for the class's."""
        copies = np.bincount(self.owner)
        level, spread = (
            (np.bincount(self.owner, x) / copies).astype(np.float32)
            for x in (self.level, self.spread)
        )
        return replace(self, owner=np.arange(len(copies)), level=level, spread=spread, moved=None)


def faults_of(rates: Rates) -> tuple[Fault, ...]:
    """With exponents by class of the structure. Only the default method fits faults."""
    table = rates.table
    if not isinstance(table, Factored) or not table.faults:
        return ()
    # In a small shot, the table has a class of its own for each copy of the structure's.
    own = table.owner[np.unique(rates.owner, return_index=True)[1]]
    return tuple(fault._replace(exponents=fault.exponents[own]) for fault in table.faults)


def background(rates: Rates) -> Rates:
    """The rates without their faults."""
    table = rates.table
    if not isinstance(table, Factored) or not table.faults:
        return rates
    return replace(rates, table=replace(table, faults=()))
