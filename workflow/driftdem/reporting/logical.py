"""Pictures of the budget: who causes the logical errors, and when they happen."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from driftdem.decoding.statistics import Z95
from driftdem.rates.table import Rates
from driftdem.reporting import names
from driftdem.reporting.chip import Chip, Paint
from driftdem.reporting.history import time_axis
from driftdem.reporting.sentences import moves
from driftdem.reporting.style import BLUE, GREY, INK, ORANGE, PAGE_WIDTH, literal, panels

_BARS = 12
_WIDEST = 34  # characters of a bar's name


def shares(result: dict[str, Any], chip: Chip, order: list[int]) -> Figure:
    """The largest shares beside a map of all. `order` has the row of each of the chip's values."""
    rows = result["sources"] or result["sites"]
    top = rows[:_BARS]
    height = max(0.22 * len(top) + 0.9, chip.size()[0] + 0.7)
    figure = Figure(figsize=(PAGE_WIDTH, height), layout="constrained")
    halves = figure.subfigures(1, 2, squeeze=False, width_ratios=[1.15, 1])
    left, right = (half.subplots() for half in halves.flat)
    share, stderr = (np.array([row[key] for row in top]) for key in ("share", "share_stderr"))
    y, error = np.arange(len(top)), {"ecolor": INK, "elinewidth": 0.6}
    left.barh(y, share, 0.7, xerr=Z95 * stderr, color=BLUE, error_kw=error, label="whole record")
    if moves(result):
        left.plot([row["final_share"] for row in top], y, "D", color=ORANGE, label="at its end")
        left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    labels = (names.label(row) for row in top)
    left.set_yticks(y, [literal(x if len(x) <= _WIDEST else f"{x[:_WIDEST]}…") for x in labels])
    left.set(xlabel="share of the logical errors", xlim=(0, None), ylim=(len(top) - 0.4, -0.6))
    left.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    left.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    values = np.array([rows[k]["share"] for k in order])
    chip.draw(right, Paint(values, "Purples", "share of the logical errors", combine=np.add))
    return figure


def course(rates: Rates, result: dict[str, Any]) -> Figure:
    """The predicted rate over time, on a logarithmic scale if it moves by more than a decade."""
    figure, (ax,) = panels(1, height=1.9)
    edges, rate, low, high = map(np.array, result["over_time"].values())
    ax.stairs(high, edges, baseline=low, fill=True, fc=BLUE, alpha=0.22, label="95% interval")
    ax.stairs(rate, edges, baseline=None, color=BLUE, label="predicted")
    mean = (result["per_cycle"] or result)["logical_error_rate"]
    ax.axhline(mean, color=GREY, linestyle=":", label="mean")
    if rate.max() > 10 * rate.min() > 0:
        ax.set(yscale="log", ylim=(rate.min() / 2, 2 * rate.max()))
    else:
        ax.set_ylim(0, 1.1 * high.max() or 1)
        ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set_ylabel(f"logical errors per {names.UNITS[rates.axis]}")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    time_axis(ax, rates, ticks=8)
    return figure
