"""Pictures of the detections: over time, by period, and against what the rates predict."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from driftdem.correlators.detections import DetectionCounts
from driftdem.rates.forward import expected_fractions
from driftdem.rates.table import Rates
from driftdem.reporting.plots import time_axis
from driftdem.reporting.style import BLUE, GREY, ORANGE, PAGE_WIDTH, RED, legend, panels
from driftdem.structure.sites import Sites

_PARTS = 8  # of a bin, at most on average
_ABSENT = 1e-9  # the chances of a series that a loop lacks: as good as none, and safe to divide by


class Totals(NamedTuple):
    """Observed and predicted counts, [bins, sites then edges], in the bins that hold data."""

    edges: np.ndarray
    chances: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, rates: Rates, counts: DetectionCounts) -> "Totals":
        held = np.flatnonzero(counts.samples)
        rows = slice(held[0], held[-1] + 1)
        edges = counts.edges[held[0] : held[-1] + 2]
        chances = np.outer(counts.samples[rows], counts.copies).astype(float)
        if counts.exposure is not None:
            chances[counts.exposure[rows] == 0] = _ABSENT
        # Rates may change within a bin, so average them over its parts.
        changes = rates.edges[:: -(-rates.bins // (_PARTS * len(edges)))]
        cuts = np.union1d(edges, changes.clip(edges[0], edges[-1]))
        parts = expected_fractions(rates, (cuts[:-1] + cuts[1:]) // 2) * np.diff(cuts)[:, None]
        starts = np.searchsorted(cuts, edges[:-1])
        predicted = np.add.reduceat(parts, starts) / np.diff(edges)[:, None]
        return cls(edges, chances, counts.counts[rows], predicted * chances, counts.ends)

    @property
    def is_site(self) -> np.ndarray:
        return self.ends[:, 1] < 0

    @property
    def mean(self) -> np.ndarray:
        """Each series' observed fraction over the whole record."""
        return self.observed.sum(axis=0) / self.chances.sum(axis=0)

    def coarse(self, bins: int) -> "Totals":
        """At most `bins` bins. A short remainder joins the last, so that none is much noisier."""
        step = -(-len(self.chances) // bins)
        starts = np.arange(0, max(len(self.chances) - step // 2, 1), step)
        chances, observed, predicted = (
            np.add.reduceat(a, starts) for a in (self.chances, self.observed, self.predicted)
        )
        edges = np.append(self.edges[starts], self.edges[-1])
        return Totals(edges, chances, observed, predicted, self.ends)

    def legible(self, most: int, detections: int) -> "Totals":
        """Bins wide enough for a typical site to see this many detections in each."""
        typical = np.median(self.observed[:, self.is_site].sum(axis=0))
        return self.coarse(int(np.clip(typical // detections, 16, most)))

    def departures(self) -> np.ndarray:
        """Observed over the series' own mean, less 1; zero for one that never fires."""
        expected = self.chances * self.mean
        return (self.observed - expected) / np.where(expected > 0, expected, 1)


def detections(rates: Rates, totals: Totals, events: list[dict[str, Any]]) -> Figure:
    """The whole chip's detection fraction above each site's departure from its mean."""
    figure = Figure(figsize=(PAGE_WIDTH, 4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    sites = Sites(rates.structure)
    fine = totals.legible(1024, max(200 // len(sites), 1))
    chances = fine.chances[:, fine.is_site].sum(axis=1)
    for counts, colour, label in (fine.observed, GREY, "observed"), (fine.predicted, BLUE, "model"):
        fraction = counts[:, fine.is_site].sum(axis=1) / chances
        top.stairs(fraction, fine.edges, baseline=None, color=colour, label=label, linewidth=0.9)
    for kind, marker in ("burst", "v"), ("step", "D"), ("ramp", ">"):
        if starts := [event["start"] for event in events if event["kind"] == kind]:
            at = {"transform": top.get_xaxis_transform(), "clip_on": False}
            top.plot(starts, [1.02] * len(starts), marker, color=RED, label=kind, **at)
    top.set_ylabel("detection fraction")
    top.legend(loc="lower left", bbox_to_anchor=(0, 1.03), ncols=5)

    coarse = totals.legible(256, 50)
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


def spectra(totals: Totals, lines: list[dict[str, Any]], unit: str) -> Figure:
    sites = totals.is_site & (totals.mean > 0)
    x = totals.departures()[:, sites] * np.sqrt(totals.chances * totals.mean)[:, sites]
    periods = 1 / np.fft.rfftfreq(len(x), np.median(np.diff(totals.edges)))[1:]
    figure, axes = panels(2, sharex=True)
    for ax, power, name in (
        (axes[0], _power(x.sum(axis=1, keepdims=True)), "all detectors summed"),
        (axes[1], _power(x), "mean of the detectors' own spectra"),
    ):
        ax.loglog(periods, power, color=BLUE, linewidth=0.6)
        ax.axhline(1, color=GREY, linestyle="--", label="shot noise")
        for line in lines:
            ax.axvline(line["period"], color=RED, alpha=0.5, zorder=0, label="period found")
        ax.set(title=name, xlabel=f"period ({unit}s)", ylim=(0.2, max(2 * power.max(), 20)))
    axes[0].set_ylabel("power / shot noise")
    legend(figure)
    return figure


def _power(x: np.ndarray) -> np.ndarray:
    """The columns' mean periodogram, over the level of its faster half."""
    power = abs(np.fft.rfft(x, axis=0)[1:]) ** 2
    floor = np.median(power[len(power) // 2 :], axis=0) / np.log(2)
    return np.maximum((power / np.where(floor > 0, floor, 1)).mean(axis=1), 1e-3)


def model_fit(totals: Totals, unit: str) -> Figure:
    figure, axes = panels(3, height=2.3)
    predicted = totals.predicted.sum(axis=0) / totals.chances.sum(axis=0)
    for ax, chosen, name in (
        (axes[0], totals.is_site, "each detector fires"),
        (axes[1], ~totals.is_site, "both ends of an edge fire"),
    ):
        top = 1.1 * np.max([predicted[chosen], totals.mean[chosen]], initial=1e-6)
        ax.plot([0, top], [0, top], color=GREY, linewidth=0.6)
        ax.plot(predicted[chosen], totals.mean[chosen], "o", color=BLUE, alpha=0.6, markersize=3)
        ax.set(title=name, xlabel="predicted fraction", ylabel="observed fraction")
        ax.set(xlim=(0, top), ylim=(0, top))
        ax.locator_params(nbins=4)

    ax, coarse = axes[2], totals.legible(64, 100)
    for expected, colour, label in (
        (coarse.chances * coarse.mean, ORANGE, "constant fractions"),
        (coarse.predicted, BLUE, "model"),
    ):
        ax.stairs(_misfit(coarse, expected), coarse.edges, baseline=None, color=colour, label=label)
    ax.axhline(1, color=GREY, linestyle="--", label="independent counts")
    ax.set(title="misfit over time", xlabel=unit, ylabel="reduced chi-squared")
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.set_ylim(0, max(ax.get_ylim()[1], 10))
    ax.xaxis.set_major_locator(MaxNLocator(2, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    legend(figure)
    return figure


def _misfit(totals: Totals, expected: np.ndarray) -> np.ndarray:
    """Each bin's chi-squared for one series, were the counts binomial."""
    variance = np.maximum(expected * (1 - expected / totals.chances), 1)
    return ((totals.observed - expected) ** 2 / variance).mean(axis=1)


def mismatch(totals: Totals, chosen: np.ndarray) -> float:
    """The summed error of the whole-record predictions, relative to the observed counts."""
    observed, predicted = (a[:, chosen].sum(axis=0) for a in (totals.observed, totals.predicted))
    return float(abs(predicted - observed).sum() / max(observed.sum(), 1))
