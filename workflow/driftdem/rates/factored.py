"""Rates as they are fitted: a level for each column, moved by a few series. See docs/auto.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from driftdem.rates.table import HIGHEST, Rates, Table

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


@dataclass(frozen=True, eq=False)
class Factored:
    """p[bin, column] = level[column] times each layer's factor for the column's class."""

    bins: int
    owner: np.ndarray  # [columns]: the class
    level: np.ndarray  # [columns]
    spread: np.ndarray  # [columns]: the level's relative variance
    high: np.ndarray  # [classes]: those above one half, whose complement this describes
    layers: tuple[Layer, ...] = ()
    moved: np.ndarray | None = None  # [columns]: the level over the likeliest one, if they differ

    def at(self, rows: Any) -> np.ndarray:
        return self._flipped(self._low(rows))

    def errors(self, rows: Any) -> np.ndarray:
        low = self._low(rows)
        moving = np.zeros((*low.shape[:-1], len(self.high)), np.float32)
        moving = sum((layer.spread(rows) for layer in self.layers), moving)
        return low * np.sqrt(self.spread + moving[..., self.owner])

    def mean(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        blocks = np.array_split(
            np.arange(len(rows)), len(rows) * len(self.high) // _BLOCK_CELLS + 1
        )
        drift = sum(weights[b] @ self.drift(rows[b]) for b in blocks) / weights.sum()
        return self._flipped(np.minimum(self.level * drift[self.owner], HIGHEST))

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
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Factored":
        layers: list[Layer] = []
        while (name := f"layer{len(layers)}.") + "x" in arrays:
            parts = tuple(arrays[name + part] for part in ("weights", "series", "starts"))
            x, variance, step = (arrays[name + part] for part in ("x", "variance", "step"))
            loadings = sparse.csr_array(parts, shape=(len(arrays["high"]), x.shape[1]))
            layers.append(Layer(loadings, x, variance, step))
        owner, level, spread, high = (arrays[name] for name in ("owner", "level", "spread", "high"))
        bins, moved = len(arrays["edges"]) - 1, arrays.get("moved")
        return cls(bins, owner, level, spread, high, tuple(layers), moved)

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
        return Factored(self.bins, np.arange(len(copies)), level, spread, self.high, self.layers)


def likeliest(rates: Rates) -> Rates:
    """The rates as fitted, before `auto.outside` moved them for the sake of decoders."""
    table = rates.table
    if not isinstance(table, Factored) or table.moved is None:
        return rates
    return replace(rates, table=replace(table, level=table.level / table.moved, moved=None))
