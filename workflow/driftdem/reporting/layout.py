"""Where the qubits or sites of a chip stand on a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from driftdem.structure.model import Point

_ARRANGED = 1500  # most nodes whose graph is laid out; more go in a grid


class Floorplan(NamedTuple):
    names: list[str]
    xy: np.ndarray
    gap: float  # the usual distance between neighbours
    links: np.ndarray  # [links, 2]
    located: bool  # whether `xy` are the user's coordinates

    @classmethod
    def of(cls, names: list[str], points: Sequence[Point], links: np.ndarray) -> "Floorplan":
        """By the first two coordinates, if they say where all the nodes are; else by the links."""
        located = all(points) and len({point[:2] for point in points}) > 1
        xy = np.array([(*x, 0)[:2] for x in points]) if located else _arranged(len(names), links)
        return cls(names, *_fanned_out(xy), links, located)


def _arranged(count: int, links: np.ndarray) -> np.ndarray:
    """Grid positions that keep linked nodes near, by classical scaling of the graph's distances."""
    columns = int(np.ceil(np.sqrt(count)))
    order = np.arange(count)
    if len(links) and count <= _ARRANGED:
        graph = sparse.csr_array((np.ones(len(links)), links.T.astype(np.int32)), (count, count))
        hops = shortest_path(graph, directed=False, unweighted=True)
        squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
        down, across = np.linalg.eigh(centred)[1][:, :2].T
        if len(links) < count:  # a chain, most likely: wind it from one end
            order = np.argsort(np.argsort(hops[np.argmin(down)], kind="stable"))
            row, column = np.divmod(order, columns)
            order = row * columns + np.where(row % 2, columns - 1 - column, column)
        else:
            row = np.argsort(np.argsort(down)) // columns
            order = np.argsort(np.lexsort((across, row)))
    return np.column_stack([order % columns, order // columns]).astype(float)


def _fanned_out(xy: np.ndarray) -> tuple[np.ndarray, float]:
    """Nodes that share a place ringed around it, and the usual gap between nodes then."""
    distinct, which, sharing = np.unique(xy, axis=0, return_inverse=True, return_counts=True)
    gap = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]) if len(distinct) > 1 else 1
    radius = np.where(sharing > 1, np.maximum(sharing / 9, 0.35), 0)
    turn = np.argsort(np.argsort(which, kind="stable")) / sharing[which] * 2 * np.pi
    ring = radius[which, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    gap /= 1 + 2 * radius.max()
    return xy + gap * ring, float(gap)
