"""Pictures against time: what the detectors saw, and the rates that were learnt."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from driftdem.decoding.statistics import Z95
from driftdem.rates.table import Rates
from driftdem.reporting.names import UNITS
from driftdem.reporting.style import BLUE, GREY, PAGE_WIDTH, RED, legend, literal, panels
from driftdem.reporting.tally import Totals
from driftdem.structure.sites import Sites

_POINTS = 600  # of a curve
_MOST_CELLS = 1 << 23  # times by classes that are read
_ROWS = 64  # read at once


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


def detections(rates: Rates, tally: Totals, events: list[dict[str, Any]]) -> Figure:
    """The whole chip's detection fraction above each site's departure from its mean."""
    figure = Figure(figsize=(PAGE_WIDTH, 4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    sites = Sites(rates.structure)
    fine = tally.legible(1024, max(200 // len(sites), 1))
    chances = fine.chances[:, fine.is_site].sum(axis=1)
    for counts, colour, label in (fine.observed, GREY, "observed"), (fine.predicted, BLUE, "model"):
        fraction = counts[:, fine.is_site].sum(axis=1) / chances
        top.stairs(fraction, fine.edges, baseline=None, color=colour, label=label, linewidth=0.9)
    for kind, marker in ("burst", "v"), ("step", "D"):
        if starts := [event["start"] for event in events if event["kind"] == kind]:
            at = {"transform": top.get_xaxis_transform(), "clip_on": False}
            top.plot(starts, [1.02] * len(starts), marker, color=RED, label=kind, **at)
    top.set_ylabel("detection fraction")
    top.legend(loc="lower left", bbox_to_anchor=(0, 1.03), ncols=4)

    coarse = tally.legible(256, 50)
    change = coarse.departures()[:, coarse.is_site].T
    reach = max(float(np.quantile(abs(change), 0.995)), 0.2)
    rows = np.arange(len(sites) + 1) - 0.5
    mesh = bottom.pcolormesh(
        coarse.edges, rows, change, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
    )
    named = range(0, len(sites), -(-len(sites) // 12))
    bottom.set_yticks(named, [f"D{sites.names[site]}" for site in named])
    bottom.invert_yaxis()
    figure.colorbar(mesh, label="change from own mean", format=PercentFormatter(1), pad=0.01)
    time_axis(bottom, rates, ticks=8)
    return figure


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
    ax.set_xlabel(UNITS[rates.axis] * labelled)
