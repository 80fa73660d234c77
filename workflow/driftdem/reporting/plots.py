"""Pictures of the fit: error probabilities over time, and the logical errors that they cause."""

from operator import add
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from driftdem.decoding.statistics import Z95, wilson
from driftdem.rates.table import Rates
from driftdem.reporting.budget_text import moves
from driftdem.reporting.maps import ChipMap, Paint, painted
from driftdem.reporting.names import UNITS, short
from driftdem.reporting.style import BLUE, GREY, INK, ORANGE, PAGE_WIDTH, legend, literal, panels
from driftdem.structure.sites import Sites

Entry = dict[str, Any]

_POINTS = 600  # of a curve
_MOST_CELLS = 1 << 23  # times by classes that are read
_ROWS = 64  # read at once
_BARS = 12
_WIDEST = 28  # characters of a bar's name
_COUNTED = 50  # most points of counted failures
_FAILURES = 25  # in each of them, on average


class Curves(NamedTuple):
    """Probabilities and their standard errors, as [bins, curves]."""

    edges: np.ndarray
    p: np.ndarray
    stderr: np.ndarray

    @classmethod
    def of_classes(cls, rates: Rates) -> "Curves":
        """At evenly spaced rows, if there are too many to read them all."""
        most = max(_MOST_CELLS // len(rates.structure.classes), 1)
        rows = np.arange(0, rates.bins, -(-rates.bins // most))
        parts = [rates.pooled(rows[k : k + _ROWS]) for k in range(0, len(rows), _ROWS)]
        p, stderr = (np.vstack(x) for x in zip(*parts, strict=True))
        return cls(np.append(rates.edges[rows], rates.edges[-1]), p, stderr)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each curve's mean over time, its standard deviation, and its mean standard error."""
        weights = np.diff(self.edges) / np.ptp(self.edges)
        mean = weights @ self.p
        spread = np.sqrt(weights @ (self.p - mean) ** 2) * (np.ptp(self.p, axis=0) > 0)
        return mean, spread, weights @ self.stderr

    def ranked(self) -> np.ndarray:
        """Those that move most against their error bars come first; if none moves, the largest."""
        mean, spread, error = self.moments()
        return np.argsort(-spread / np.maximum(error, 1e-12) - 1e-6 * mean, kind="stable")


def probabilities(
    rates: Rates, curves: Curves, titles: dict[int, tuple[str, str]], given: np.ndarray
) -> Figure:
    """A panel for each curve that has a title and a note, with the value `given` beforehand."""
    figure, axes = panels(len(titles), height=1.4)
    starts = np.arange(0, len(curves.p), -(-len(curves.p) // _POINTS))
    edges, widths = np.append(curves.edges[starts], curves.edges[-1]), np.diff(curves.edges)
    for index, (ax, (curve, (title, note))) in enumerate(zip(axes, titles.items(), strict=True)):
        p, stderr = (
            np.add.reduceat(values[:, curve] * widths, starts) / np.diff(edges)
            for values in (curves.p, curves.stderr)
        )
        low, high = np.clip([p - Z95 * stderr, p + Z95 * stderr], 0, 1)
        ax.stairs(high, edges, baseline=low, fill=True, fc=BLUE, alpha=0.22, label="95% interval")
        ax.stairs(p, edges, baseline=None, color=BLUE, linewidth=0.8, label="estimate")
        ax.axhline(given[curve], color=GREY, linestyle=":", label="as given")
        if early := rates.info.get("backward_until"):
            ax.axvspan(0, early, color=GREY, alpha=0.2, lw=0, label="window looks ahead")
        ax.set_title(literal(title))
        ax.set_title(note, loc="right", size="small", color=GREY)
        ax.set_ylim(0, 1.1 * max(np.quantile(high, 0.98), p.max(), 1e-12))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
        time_axis(ax, rates, ticks=3, labelled=index >= len(titles) - 3)
    figure.supylabel("error probability", fontsize="medium")
    legend(figure)
    return figure


def whereabouts(sites: Sites, index: int, most: int = 16) -> str:
    """The places of a class's detectors, unless they are unknown or too many."""
    detectors = sites.structure.classes[index].detectors
    places = dict.fromkeys(sites.place(d)[:2] for d in detectors)
    if len(places) > most or len(detectors) > 2 * most or not all(places):
        return ""
    return " ".join(f"({','.join(f'{x:g}' for x in place)})" for place in places)


def time_axis(ax: Axes, rates: Rates, ticks: int, labelled: bool = True) -> None:
    ax.set_xlim(0, rates.edges[-1])
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_xlabel(UNITS[rates.axis] if labelled else "")


def shares(result: Entry, chip: ChipMap) -> Figure:
    """The largest shares of the logical errors, beside a map of all."""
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
    left.set_yticks(y, [literal(short(row, _WIDEST)) for row in top])
    left.set(xlabel="share of the logical errors", xlim=(0, None), ylim=(len(top) - 0.4, -0.6))
    left.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    left.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    values = painted(((row, row["share"]) for row in result["operations"] or rows), add)
    chip.draw(right, Paint(values, "share of the logical errors", "Purples"))
    return figure


def course(rates: Rates, result: Entry, failed: np.ndarray | None) -> Figure:
    """The predicted rate over time, on a logarithmic scale if it moves by more than a decade."""
    figure, (ax,) = panels(1, height=1.9)
    edges, rate, low, high = (
        np.array(result["over_time"][key]) for key in ("edges", "logical_error_rate", "low", "high")
    )
    ax.stairs(high, edges, baseline=low, fill=True, fc=BLUE, alpha=0.22, label="95% interval")
    ax.stairs(rate, edges, baseline=None, color=BLUE, label="predicted")
    top = high.max()
    if failed is not None:
        parts = np.array_split(failed, int(np.clip(failed.sum() // _FAILURES, 1, _COUNTED)))
        errors, shots = np.array([(part.sum(), len(part)) for part in parts]).T
        bounds = np.array(wilson(errors, shots))
        middles, bars = np.cumsum(shots) - shots / 2, abs(bounds - errors / shots)
        ax.errorbar(middles, errors / shots, bars, fmt=".", color=INK, lw=0.5, label="counted")
        top = max(top, bounds.max())
    if rate.max() > 10 * rate.min() > 0:
        ax.set(yscale="log", ylim=(rate.min() / 2, 2 * top))
    else:
        ax.set_ylim(0, 1.1 * top or 1)
        ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set_ylabel(f"logical errors per {UNITS[rates.axis]}")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    time_axis(ax, rates, ticks=8)
    return figure
