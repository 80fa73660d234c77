"""The plot of post-selection on confidence: failure rate against the part of shots kept."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from driftdem.decoding.selection import Selection
from driftdem.files.output import output
from driftdem.reporting.style import BLUE, ORANGE, STYLE


def plot_selection(ax: Axes, rows: Sequence[Selection]) -> None:
    """Counted failure rates with their 95% band, beside the rates that the confidence stated."""
    table = Selection(*np.array(rows, float).T)
    counted = np.where(table.errors, table.rate, np.nan)
    label = "counted, with its 95% interval"
    ax.plot(table.kept, counted, color=BLUE, label=label)
    ax.fill_between(table.kept, table.low, table.high, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(table.kept, table.stated, "--", color=ORANGE, label="stated, without the true flips")
    # Rates far under one failure in all shots cannot be checked, and are left off the axis.
    bottom = max(np.nanmin([table.stated, counted]) / 3, 0.1 / np.max(table.shots))
    top = 1.5 * max(np.max(table.high), np.max(table.stated))
    ax.set_ylim(bottom, top)
    ax.set(yscale="log", xlim=(0, 1), ylabel="logical failures per kept shot")
    ax.set_xlabel(f"part of the {np.max(table.shots):,.0f} shots that is kept, surest first")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(alpha=0.3, linewidth=0.5)
    ax.legend()


def save_selection(path: str, rows: Sequence[Selection]) -> None:
    """Write that plot in the format that the path's extension names."""
    with matplotlib.rc_context(STYLE), output(path) as temporary:  # type: ignore[arg-type]
        figure = Figure(figsize=(4.5, 3.2), layout="constrained")
        plot_selection(figure.subplots(), rows)
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=200)
