"""Figure 12: the window on the space-time graph, and the edge that it averages."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import sketch
from driftdem.reporting import style

_CYCLES, _ROWS, _FIRST, _LAST = 16, 4, 5, 11
_ERRORS = [
    ((1, 2), (2, 2)),
    ((3, 0), (3, 1)),
    ((6, 1), (6, 2)),
    ((7, 3), (8, 3)),
    ((9, 1), (9, 2)),
    ((12, 0), (13, 0)),
    ((14, 2), (14, 3)),
]


def draw(runs: object) -> Figure:
    figure, (whole, detail) = style.panels(2, height=1.9, width_ratios=[1.3, 1])
    _whole(whole)
    _detail(detail)
    return figure


def _whole(ax: Axes) -> None:
    style.title(ax, 0, "The window slides along the decoding graph")
    sketch.lattice(ax, _CYCLES, _ROWS, _ERRORS, size=5)
    sketch.window(ax, _FIRST, _LAST, _ROWS, style.BLUE)
    sketch.span(ax, _FIRST, _LAST, 4.2, r"$W\Delta t$", style.BLUE)
    sketch.arrow(ax, (_LAST, 4.2), (_LAST + 2, 4.2), style.BLUE)
    sketch.arrow(ax, (-1, -1.1), (_CYCLES, -1.1))
    sketch.arrow(ax, (-1, -1.1), (-1, 4))
    for cycle, label in [(_FIRST, r"$t_l-W\Delta t$"), (_LAST, "$t_l$")]:
        ax.vlines(cycle, -1.2, -1.0, color=style.INK, linewidth=0.8)
        ax.text(cycle, -1.3, label, ha="center", va="top")
    ax.text(_CYCLES, -1.3, "Time", ha="right", va="top")
    ax.text(-1.3, 1.5, "Detector", rotation=90, ha="right", va="center")
    ax.set(xlim=(-2, _CYCLES), ylim=(-1.9, 4.7))


def _detail(ax: Axes) -> None:
    style.title(ax, 1, "One edge inside the window")
    width = _LAST - _FIRST
    hits = [a[0] - _FIRST for a, b in _ERRORS if (a[1], b[1]) == (1, 2)]
    sketch.lattice(ax, width, 2, [((cycle, 0), (cycle, 1)) for cycle in hits], size=7)
    sketch.window(ax, 0, width, 2, style.BLUE)
    for height, label in [(1, "$v_i(t)$"), (0.5, "$e_{ij}(t)$"), (0, "$v_j(t)$"), (-1.05, "$b_k$")]:
        ax.text(-0.7, height, label, ha="right", va="center")
    for cycle in range(width):
        colour = style.RED if cycle in hits else style.INK
        ax.text(cycle, -1.05, str(int(cycle in hits)), color=colour, ha="center", va="center")
    mean = r"$p^{\rm est}_{ij}(t_l)=\langle e_{ij}\rangle=\frac{1}{W}\,\Sigma_k\,b_k$"
    ax.text((width - 1) / 2, -1.65, mean, ha="center", va="center")
    ax.set(xlim=(-1.7, width), ylim=(-2, 2))
