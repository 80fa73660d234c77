"""Maps of the chip: its qubits and couplers if the circuit is known, and else its detectors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from driftdem.reporting.layout import Floorplan
from driftdem.reporting.style import GREY, INK, PALE, panels
from driftdem.reporting.tally import Totals
from driftdem.sources.sources import Sources
from driftdem.structure.sites import Sites

_WIDTH = 3.0  # inches, of a map that shares the page's width
_CROWDED = 40  # nodes; a lone map of more is drawn larger


class Paint(NamedTuple):
    """Fractions, shown as percentages: one for each source of the chip, or for each site."""

    values: np.ndarray
    colours: str
    label: str
    least: float = 1e-9  # the scale reaches at least this far, so that trifles stay pale
    combine: Callable[..., Any] = np.fmax  # of several values at one place


class Chip(NamedTuple):
    """`places` has the node of each value, or its link counted on from the nodes, or else -1."""

    layout: Floorplan
    places: np.ndarray

    @classmethod
    def of_sources(cls, sources: Sources) -> "Chip":
        """A source stands where the operation that names it is."""
        qubits = sorted({q for member in sources.members for q in member.qubits})
        pairs = sorted({tuple(sorted(m.qubits)) for m in sources.members if len(m.qubits) == 2})
        index = {key: k for k, key in enumerate([*((q,) for q in qubits), *pairs])}
        links = np.array([[index[q,] for q in pair] for pair in pairs], int).reshape(-1, 2)
        points = [sources.coordinates.get(q, ()) for q in qubits]
        places = [index.get(tuple(sorted(first.qubits)), -1) for first, *_ in sources.operations]
        return cls(Floorplan.of(list(map(str, qubits)), points, links), np.array(places))

    @classmethod
    def of_sites(cls, sites: Sites, tally: Totals) -> "Chip":
        links = np.unique(np.sort(tally.ends[~tally.is_site]), axis=0)
        points = [sites.place(d) for d in sites.detectors.tolist()]
        names = [f"D{name}" for name in sites.names]
        layout = Floorplan.of(names, points, links[links[:, 0] != links[:, 1]])
        return cls(layout, np.arange(len(sites)))

    def figure(self, *paints: Paint) -> Figure:
        width = _WIDTH * (1.6 if len(paints) == 1 and len(self.layout.names) > _CROWDED else 1)
        figure, axes = panels(len(paints), height=self.size(width)[0] + 0.7)
        for ax, paint in zip(axes, paints, strict=True):
            self.draw(ax, paint, width)
        return figure

    def size(self, width: float = _WIDTH) -> tuple[float, float]:
        """A map's height in inches, and the gap between its nodes in points."""
        span = np.ptp(self.layout.xy, axis=0) / self.layout.gap + 1.5
        height = float(np.clip(width * span[1] / span[0], 0.7, 1.13 * width))
        return height, min(72 * width / span[0], 72 * height / span[1], 40)

    def draw(self, ax: Axes, paint: Paint, width: float = _WIDTH) -> None:
        names, xy, gap, links, located = self.layout
        values = np.full(len(names) + len(links), np.nan)
        for place, value in zip(self.places, 100 * paint.values, strict=True):
            if place >= 0:
                known = values[place]
                values[place] = value if np.isnan(known) else paint.combine(known, value)
        nodes, couplers = np.split(values, [len(names)])
        top = np.nanmax(values, initial=100 * paint.least)
        scale: dict[str, Any] = {"cmap": paint.colours, "norm": Normalize(0, top)}
        pitch = self.size(width)[1]
        diameter = max(0.55 * pitch, 3)

        lit = np.flatnonzero(~np.isnan(couplers))
        lit = lit[np.argsort(couplers[lit], kind="stable")]  # the worst on top
        # Long links cross one another, so they are drawn thin.
        short = np.linalg.norm(np.diff(xy[links[lit]], axis=1)[:, 0], axis=1) < 1.5 * gap
        widths = np.where(short, 0.22, 0.04) * pitch
        ax.add_collection(LineCollection(list(xy[links]), colors=PALE, lw=0.7, zorder=0))
        rims = LineCollection(
            list(xy[links[lit]]), colors=GREY, lw=(widths + 0.5) * short, zorder=1
        )
        ax.add_collection(rims)
        bars = LineCollection(list(xy[links[lit]]), array=couplers[lit], lw=widths, **scale)
        ax.add_collection(bars)
        ax.scatter(xy[:, 0], xy[:, 1], diameter**2, "white", ec=GREY, lw=0.4, zorder=3)
        dots = ax.scatter(xy[:, 0], xy[:, 1], diameter**2, nodes, ec=INK, lw=0.4, zorder=3, **scale)
        ax.figure.colorbar(
            dots, label=paint.label, format="%g%%", location="bottom", aspect=40, shrink=0.9
        )
        for name, (x, y), value in zip(names, xy, nodes, strict=True):
            if (size := min(1.3 * diameter / max(len(name), 2), 7)) >= 3.5:
                ink = "white" if value > 0.6 * top else INK
                ax.text(x, y, name, ha="center", va="center_baseline", size=size, color=ink)
        low, high = xy.min(axis=0) - 0.75 * gap, xy.max(axis=0) + 0.75 * gap
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        ax.locator_params(integer=True, nbins=6)
        ax.xaxis.set_visible(located)
        ax.yaxis.set_visible(located and bool(np.ptp(xy[:, 1])))
        ax.spines[:].set_visible(False)
