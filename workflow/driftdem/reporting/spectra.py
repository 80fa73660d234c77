"""Power against period, for the chip as a whole and for its detectors one by one."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from driftdem.reporting.style import BLUE, GREY, RED, legend, panels
from driftdem.reporting.tally import Totals


def spectra(tally: Totals, lines: list[dict[str, Any]], unit: str) -> Figure:
    sites = tally.is_site & (tally.mean > 0)
    x = tally.departures()[:, sites] * np.sqrt(tally.chances * tally.mean)[:, sites]
    periods = 1 / np.fft.rfftfreq(len(x), np.median(np.diff(tally.edges)))[1:]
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
