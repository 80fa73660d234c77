"""How well the rates account for the detections and coincidences that were seen."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from driftdem.reporting.style import BLUE, GREY, ORANGE, legend, panels
from driftdem.reporting.tally import Totals


def fit(tally: Totals, unit: str) -> Figure:
    figure, axes = panels(3, height=2.3)
    predicted = tally.predicted.sum(axis=0) / tally.chances.sum(axis=0)
    for ax, chosen, name in (
        (axes[0], tally.is_site, "each detector fires"),
        (axes[1], ~tally.is_site, "both ends of an edge fire"),
    ):
        top = 1.1 * np.max([predicted[chosen], tally.mean[chosen]], initial=1e-6)
        ax.plot([0, top], [0, top], color=GREY, linewidth=0.6)
        ax.plot(predicted[chosen], tally.mean[chosen], "o", color=BLUE, alpha=0.6, markersize=3)
        ax.set(title=name, xlabel="predicted fraction", ylabel="observed fraction")
        ax.set(xlim=(0, top), ylim=(0, top))
        ax.locator_params(nbins=4)

    ax, coarse = axes[2], tally.legible(64, 100)
    for expected, colour, label in (
        (coarse.chances * coarse.mean, ORANGE, "constant fractions"),
        (coarse.predicted, BLUE, "model"),
    ):
        ax.stairs(misfit(coarse, expected), coarse.edges, baseline=None, color=colour, label=label)
    ax.axhline(1, color=GREY, linestyle="--", label="independent counts")
    ax.set(title="misfit over time", xlabel=unit, ylabel="reduced chi-squared")
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.set_ylim(0, max(ax.get_ylim()[1], 10))
    ax.xaxis.set_major_locator(MaxNLocator(2, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    legend(figure)
    return figure


def misfit(tally: Totals, expected: np.ndarray) -> np.ndarray:
    """Each bin's chi-squared for one series, were the counts binomial."""
    variance = np.maximum(expected * (1 - expected / tally.chances), 1)
    return ((tally.observed - expected) ** 2 / variance).mean(axis=1)


def mismatch(tally: Totals, chosen: np.ndarray) -> float:
    """The summed error of the whole-record predictions, relative to the observed counts."""
    observed, predicted = (a[:, chosen].sum(axis=0) for a in (tally.observed, tally.predicted))
    return float(abs(predicted - observed).sum() / max(observed.sum(), 1))
