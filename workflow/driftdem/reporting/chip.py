"""A map of the chip: how often each detector fires, and how far that drifts."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from driftdem.reporting.series import Series
from driftdem.reporting.style import INK, PALE, panels
from driftdem.structure.sites import Sites

_PERCENT = "%g%%"
_ARRANGED = 1500  # most sites whose graph is laid out; more go in a grid


def chip(sites: Sites, series: Series, drifting: list[int]) -> Figure:
    """`drifting` names the detectors on which drift was found."""
    links = np.unique(np.sort(series.ends[~series.is_site]), axis=0)
    links = links[links[:, 0] != links[:, 1]]
    located = has_places(sites)
    xy, gap = _fanned_out(_places(sites) if located else _arranged(len(sites), links))
    drift = series.drift(np.array([sites.of(d) for d in drifting], int))
    x, y = xy.T
    span = np.ptp(xy, axis=0) / gap + 1.5
    height = float(np.clip(3 * span[1] / span[0], 0.7, 3.4))
    diameter = min(0.62 * 72 * min(3 / span[0], height / span[1]), 22)
    figure, axes = panels(2, height=height + 0.7)
    for ax, values, colours, least, label in (
        (axes[0], series.mean, "Blues", 1e-9, "mean detection fraction"),
        (axes[1], drift, "Oranges", 2, "drift: r.m.s. change in detections"),
    ):
        values = 100 * values[series.is_site]
        ax.add_collection(LineCollection(list(xy[links]), colors=PALE, linewidths=0.7, zorder=0))
        top, area = max(values.max(), least), max(diameter, 3) ** 2
        dots = ax.scatter(x, y, area, values, cmap=colours, vmin=0, vmax=top, ec=INK, lw=0.4)
        figure.colorbar(dots, location="bottom", label=label, format=_PERCENT, aspect=35)
        for site in range(len(sites) if diameter >= 11 else 0):
            name, ink = f"D{sites.names[site]}", "white" if values[site] > 0.6 * top else INK
            size = min(diameter / 2.9, 6.5)
            ax.text(x[site], y[site], name, ha="center", va="center", size=size, color=ink)
        low, high = xy.min(axis=0) - 0.75 * gap, xy.max(axis=0) + 0.75 * gap
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        ax.locator_params(integer=True, nbins=6)
        ax.xaxis.set_visible(located)
        ax.yaxis.set_visible(located and bool(np.ptp(y)))
        ax.spines[:].set_visible(False)
    return figure


def has_places(sites: Sites) -> bool:
    """Whether the detectors' coordinates say where they are."""
    points = [sites.place(sites.names[site])[:2] for site in range(len(sites))]
    return all(points) and len(set(points)) > 1


def _places(sites: Sites) -> np.ndarray:
    """The first two coordinates that are not time."""
    return np.array([(*sites.place(sites.names[site]), 0)[:2] for site in range(len(sites))])


def _arranged(count: int, links: np.ndarray) -> np.ndarray:
    """Grid positions that keep linked sites near, by classical scaling of the graph's distances."""
    columns = int(np.ceil(np.sqrt(count)))
    order = np.arange(count)
    if len(links) and count <= _ARRANGED:
        graph = sparse.csr_array((np.ones(len(links)), links.T.astype(np.int32)), (count, count))
        hops = shortest_path(graph, directed=False, unweighted=True)
        squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
        down, across = np.linalg.eigh(centred)[1][:, :2].T
        row = np.argsort(np.argsort(down)) // columns
        order = np.argsort(np.lexsort((across, row)))
    return np.column_stack([order % columns, order // columns]).astype(float)


def _fanned_out(xy: np.ndarray) -> tuple[np.ndarray, float]:
    """Sites that share a place ringed around it, and the usual gap between sites then."""
    distinct, which, sharing = np.unique(xy, axis=0, return_inverse=True, return_counts=True)
    gap = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]) if len(distinct) > 1 else 1
    radius = np.where(sharing > 1, np.maximum(sharing / 9, 0.35), 0)
    turn = np.argsort(np.argsort(which, kind="stable")) / sharing[which] * 2 * np.pi
    ring = radius[which, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    gap /= 1 + 2 * radius.max()
    return xy + gap * ring, float(gap)
