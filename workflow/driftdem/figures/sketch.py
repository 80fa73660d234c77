"""The parts from which the schematics are drawn."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from driftdem.reporting.style import INK, PALE, RED

Edge = tuple[tuple[int, int], tuple[int, int]]


def lattice(ax: Axes, cycles: int, rows: int, errors: list[Edge], size: float = 3.5) -> None:
    """A repetition code's decoding graph, with the given errors and the detectors they fire."""
    ax.hlines(np.arange(rows), 0, cycles - 1, color=PALE, linewidth=0.8, zorder=1)
    ax.vlines(np.arange(cycles), -0.6, rows - 0.4, color=PALE, linewidth=0.8, zorder=1)
    fired: set[tuple[int, int]] = set()
    for edge in errors:
        ax.plot(*zip(*edge, strict=True), color=RED, linewidth=1.5, zorder=2)
        fired ^= set(edge)
    nodes = [(cycle, row) for cycle in range(cycles) for row in range(rows)]
    faces = [RED if node in fired else "white" for node in nodes]
    x, y = np.transpose(nodes)
    ax.scatter(x, y, size**2, faces, edgecolors=INK, linewidths=0.5, zorder=3)
    ax.set_axis_off()


def window(
    ax: Axes, first: int, last: int, rows: int, colour: str, pad: float = 0.0, dashed: bool = False
) -> None:
    """A box around the cycles [first, last)."""
    corner, size = (first - 0.5 - pad / 3, -0.75 - pad), (last - first + pad / 1.5, rows + 0.5)
    ax.add_patch(
        Rectangle(
            corner,
            size[0],
            size[1] + 2 * pad,
            facecolor=(colour, 0.0 if dashed else 0.12),
            edgecolor=colour,
            linestyle="--" if dashed else "-",
            linewidth=0.9,
            zorder=0,
        )
    )


def arrow(
    ax: Axes,
    start: tuple[float, float],
    end: tuple[float, float],
    colour: str = INK,
    style: str = "->",
) -> None:
    """A straight arrow."""
    look = {"arrowstyle": style, "color": colour, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops=look, annotation_clip=False)


def span(ax: Axes, first: int, last: int, height: float, label: str, colour: str) -> None:
    """A labelled double arrow over the cycles [first, last)."""
    arrow(ax, (first - 0.5, height), (last - 0.5, height), colour, "<->")
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.text((first + last - 1) / 2, height, label, color=colour, ha="center", va="center", bbox=box)
