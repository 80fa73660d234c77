"""Maps of the chip: its qubits and couplers if the circuit is known, and else its detectors."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from driftdem.reporting.style import GREY, INK, PALE, panels

Entry = dict[str, Any]
Place = frozenset[Hashable]  # the nodes that an operation acts on

_WIDTH = 3.0  # inches, of a map that shares the page's width
_CROWDED = 40  # nodes; a single map of more is drawn larger
_ARRANGED = 1500  # most nodes whose graph is laid out; more go in a grid


def _nodes(entry: Entry) -> dict[Hashable, tuple[str, Sequence[float]]]:
    """The name and coordinates of a site, or of each qubit of an operation."""
    if "detector" in entry:
        return {f"D{entry['detector']}": (f"D{entry['detector']}", entry["coordinates"])}
    pairs = zip(entry["qubits"], entry["coordinates"], strict=True)
    return {tuple(x) if q is None else q: ("" if q is None else str(q), x) for q, x in pairs}


def places(entry: Entry) -> list[Place]:
    """Where a source is: at every operation of its group."""
    members = [entry, *(other for other in entry.get("alike", []) if not other.get("pauli"))]
    return list(dict.fromkeys(frozenset(_nodes(member)) for member in members))


def painted(
    values: Iterable[tuple[Entry, float]], combine: Callable[[float, float], float] = max
) -> dict[Place, float]:
    """Each source's value at all of its places. Several at one place are combined."""
    found: dict[Place, float] = {}
    for entry, value in values:
        for place in places(entry):
            # An operation on more than two qubits has no coupler, and colours each of them.
            for part in [place] if len(place) <= 2 else [frozenset([node]) for node in place]:
                found[part] = combine(found[part], value) if part in found else value
    return found


class Paint(NamedTuple):
    """Fractions on a colour scale, or else positions in a `key` of meanings and their colours."""

    values: Mapping[Place, float]
    label: str
    colours: str = ""
    key: Mapping[str, str] | None = None


class ChipMap(NamedTuple):
    nodes: list[Hashable]
    names: list[str]
    xy: np.ndarray
    gap: float  # the usual distance between neighbours
    links: np.ndarray  # [links, 2]
    located: bool  # whether `xy` are the user's coordinates

    @classmethod
    def of(cls, entries: Sequence[Entry], links: np.ndarray | None = None) -> "ChipMap":
        """Of operations, whose two-qubit gates are the links; or of sites, with their `links`.

        Nodes stand at their first two coordinates, if all have them, and else close to their links.
        """
        nodes = {node: about for entry in entries for node, about in _nodes(entry).items()}
        if links is None:
            index = {node: k for k, node in enumerate(nodes)}
            pairs = {tuple(sorted(index[node] for node in _nodes(entry))) for entry in entries}
            links = np.array(sorted(x for x in pairs if len(x) == 2), int).reshape(-1, 2)
        names, points = zip(*nodes.values(), strict=True)
        located = all(points) and len({tuple(point[:2]) for point in points}) > 1
        xy = np.array([(*x, 0)[:2] for x in points]) if located else _arranged(len(names), links)
        return cls(list(nodes), list(names), *_fanned_out(xy), links, located)

    def placing(self, nodes: str) -> str:
        if self.located:
            return f"{nodes.capitalize()} stand at their first two coordinates."
        return f"The model gives no coordinates, so {nodes} stand in a grid, linked ones close."

    def figure(self, *paints: Paint) -> Figure:
        width = _WIDTH * (1.3 if len(paints) == 1 and len(self.names) > _CROWDED else 1)
        figure, axes = panels(len(paints), height=self.size(width)[0] + 0.5)
        for ax, paint in zip(axes, paints, strict=True):
            self.draw(ax, paint, width)
        return figure

    def size(self, width: float = _WIDTH) -> tuple[float, float]:
        """A map's height in inches, and the gap between its nodes in points."""
        span = np.ptp(self.xy, axis=0) / self.gap + 1.5
        height = float(np.clip(width * span[1] / span[0], 0.7, width))
        return height, min(72 * width / span[0], 72 * height / span[1], 40)

    def draw(self, ax: Axes, paint: Paint, width: float = _WIDTH) -> None:
        nodes, names, xy, gap, links, located = self
        at_nodes, at_links = (
            np.array([paint.values.get(frozenset(nodes[k] for k in x), np.nan) for x in ends])
            for ends in (np.arange(len(nodes))[:, None], links)
        )
        top = np.nanmax([*at_nodes, *at_links, 1e-9])
        scale: dict[str, Any] = {"cmap": paint.colours, "norm": Normalize(0, top)}
        if paint.key:
            colours = ListedColormap(list(paint.key.values()))
            scale = {"cmap": colours, "norm": Normalize(-0.5, len(paint.key) - 0.5)}
        pitch = self.size(width)[1]
        diameter = max(0.55 * pitch, 3)

        lit = np.flatnonzero(~np.isnan(at_links))
        lit = lit[np.argsort(at_links[lit], kind="stable")]  # the worst on top
        # Long links cross one another, so they are drawn thin.
        short = np.linalg.norm(np.diff(xy[links[lit]], axis=1)[:, 0], axis=1) < 1.5 * gap
        widths, bars = np.where(short, 0.22, 0.04) * pitch, list(xy[links[lit]])
        ax.add_collection(LineCollection(list(xy[links]), colors=PALE, lw=0.7, zorder=0))
        ax.add_collection(LineCollection(bars, colors=GREY, lw=(widths + 0.5) * short, zorder=1))
        ax.add_collection(LineCollection(bars, array=at_links[lit], lw=widths, **scale))
        ax.scatter(xy[:, 0], xy[:, 1], s=diameter**2, c="white", ec=GREY, lw=0.4, zorder=3)
        dots = ax.scatter(
            xy[:, 0], xy[:, 1], s=diameter**2, c=at_nodes, ec=INK, lw=0.4, zorder=3, **scale
        )
        if paint.key:
            used = [list(paint.key.items())[int(k)] for k in sorted(set(paint.values.values()))]
            patches = [Patch(color=colour, label=meaning) for meaning, colour in used]
            ax.legend(
                handles=patches, title=paint.label, loc="center left", bbox_to_anchor=(1, 0.5)
            )
        else:
            bar = ax.figure.colorbar(dots, label=paint.label, location="bottom", aspect=40)
            bar.ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
        for name, (x, y), value in zip(names, xy, at_nodes, strict=True):
            if (size := min(1.3 * diameter / max(len(name), 2), 7)) >= 3.5:
                ink = "white" if value > 0.6 * top and not paint.key else INK
                ax.text(x, y, name, ha="center", va="center_baseline", size=size, color=ink)
        low, high = xy.min(axis=0) - 0.75 * gap, xy.max(axis=0) + 0.75 * gap
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        ax.locator_params(integer=True, nbins=10)
        ax.xaxis.set_visible(located)
        ax.yaxis.set_visible(located and bool(np.ptp(xy[:, 1])))
        ax.spines[:].set_visible(False)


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
