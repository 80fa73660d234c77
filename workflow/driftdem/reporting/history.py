"""Pictures against time: what the detectors saw, and the rates that were learnt."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from driftdem.decoding.statistics import Z95
from driftdem.rates.table import Rates
from driftdem.reporting.sentences import UNITS
from driftdem.reporting.series import Series
from driftdem.reporting.style import BLUE, GREY, PAGE_WIDTH, RED, legend, panels
from driftdem.structure.sites import Sites

_SHOWN = 12
_POINTS = 600


def detections(rates: Rates, series: Series, events: list[dict[str, Any]]) -> Figure:
    """The whole chip's detection fraction above each site's departure from its mean."""
    figure = Figure(figsize=(PAGE_WIDTH, 4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    sites = Sites(rates.columns)
    fine = series.legible(1024, max(200 // len(sites), 1))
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

    coarse = series.legible(256, 50)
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
    _time_axis(bottom, rates, ticks=8)
    return figure


def mechanisms(rates: Rates) -> Figure:
    """The rates that move most against their error bars; if none moves, the largest."""
    mean, spread, error = moments(rates)
    merit = spread / np.maximum(error, 1e-12) + 1e-6 * mean
    sites, ranked = Sites(rates.columns), np.argsort(-merit, kind="stable")
    # One mechanism in several cycles of a shot gets one panel.
    chosen = ranked[np.sort(np.unique(sites.kinds[ranked], return_index=True)[1])][:_SHOWN]
    figure, axes = panels(len(chosen), height=1.4)
    starts = np.arange(0, len(rates.p), -(-len(rates.p) // _POINTS))
    edges, widths = np.append(rates.edges[starts], rates.edges[-1]), np.diff(rates.edges)
    for index, (ax, column) in enumerate(zip(axes, chosen, strict=True)):
        p, stderr = (
            np.add.reduceat(values[:, column] * widths, starts) / np.diff(edges)
            for values in (rates.p, rates.stderr)
        )
        low, high = np.clip([p - Z95 * stderr, p + Z95 * stderr], 0, 1)
        ax.stairs(high, edges, baseline=low, fill=True, fc=BLUE, alpha=0.22, label="95% interval")
        ax.stairs(p, edges, baseline=None, color=BLUE, linewidth=0.8, label="estimate")
        ax.axhline(rates.columns.prior[column], color=GREY, linestyle=":", label="prior")
        ax.set_title(rates.columns.labels[column])
        ax.set_title(whereabouts(sites, column, most=2), loc="right", size="small", color=GREY)
        ax.set_ylim(0, 1.1 * max(np.quantile(high, 0.98), p.max(), 1e-12))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
        _time_axis(ax, rates, ticks=3, labelled=index >= len(chosen) - 3)
    figure.supylabel("error probability", fontsize="medium")
    legend(figure)
    return figure


def moments(rates: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's mean over time, its standard deviation, and its mean standard error."""
    weights = np.diff(rates.edges) / rates.edges[-1]
    mean = np.einsum("t,tk->k", weights, rates.p)
    square = np.einsum("t,tk,tk->k", weights, rates.p, rates.p)
    spread = np.sqrt(np.maximum(square - mean**2, 0)) * (np.ptp(rates.p, axis=0) > 0)
    return mean, spread, np.einsum("t,tk->k", weights, rates.stderr)


def whereabouts(sites: Sites, column: int, most: int = 16) -> str:
    """The places of a class's detectors, unless they are unknown or too many."""
    detectors = sites.structure.classes[column].detectors
    places = dict.fromkeys(sites.place(d)[:2] for d in detectors)
    if len(places) > most or len(detectors) > 2 * most or not all(places):
        return ""
    return " ".join(f"({','.join(f'{x:g}' for x in place)})" for place in places)


def _time_axis(ax: Axes, rates: Rates, ticks: int, labelled: bool = True) -> None:
    ax.set_xlim(0, rates.edges[-1])
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_xlabel(UNITS[rates.axis] * labelled)
