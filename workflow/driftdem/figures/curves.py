"""Rates against time as tidy tables, and how such a table is drawn."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from driftdem.figures import edges
from driftdem.rates.table import Rates
from driftdem.reporting import style

_POINTS = 1000


def grid(rates: Rates, start: int = 0, stop: int | None = None) -> np.ndarray:
    """The edges of equal steps of time, few enough to draw."""
    end = int(rates.edges[-1])
    stop = end if stop is None else min(stop, end)
    start = min(start, stop - 1)
    return np.append(np.arange(start, stop - 1, max(1, (stop - start) // _POINTS)), stop)


def resampled(rates: Rates, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The mean of one value per row of `rates` over each step, so that no burst falls between."""
    total = np.append(0, np.cumsum(values * np.diff(rates.edges), dtype=float))
    return np.diff(np.interp(steps, rates.edges, total)) / np.diff(steps)


def curve(trials: list[Rates], truth: Rates | None, edge: str, steps: np.ndarray) -> pd.DataFrame:
    """The mean over trials and over the mechanisms of `edge`: time, estimate, spread and true.

    The spread is the standard deviation over trials. With one trial it is the standard error,
    with the classes taken as independent.
    """
    means = np.array([resampled(rates, _mean(rates, edge)[0], steps) for rates in trials])
    if len(trials) > 1:
        spread = means.std(axis=0, ddof=1)
    else:
        spread = resampled(trials[0], _mean(trials[0], edge)[1], steps)
    return pd.DataFrame(
        {
            "edge": edge,
            "time": (steps[:-1] + steps[1:] - 1) / 2,
            "estimate": means.mean(axis=0),
            "spread": spread,
            "true": np.nan if truth is None else resampled(truth, _mean(truth, edge)[0], steps),
        }
    )


def _mean(rates: Rates, edge: str) -> tuple[np.ndarray, np.ndarray]:
    """In each row of `rates`, the mean over the mechanisms of `edge` and its standard error."""
    columns = edges.columns(rates, edge)
    shares = np.bincount(rates.owner[columns], edges.copies(rates, columns), rates.owner.max() + 1)
    shares = shares / shares.sum()
    p, stderr = np.empty((2, rates.bins))
    for rows in edges.in_parts(rates, rates.bins):
        if edge in edges.NAMES:
            pooled = rates.pooled(rows)
            p[rows], stderr[rows] = pooled.p @ shares, np.sqrt(pooled.stderr**2 @ shares**2)
        else:
            p[rows] = rates.at(rows)[:, columns[0]]
            stderr[rows] = rates.table.errors(rows)[:, columns[0]]
    return p, stderr


def spread_label(trials: int) -> str:
    return f"± standard deviation of {trials} trials" if trials > 1 else "± standard error"


def plot_estimate(ax: Axes, table: pd.DataFrame, label: str, colour: str = style.BLUE) -> None:
    """The estimate of a `curve`, with its spread as a band."""
    low, high = table.estimate - table.spread, table.estimate + table.spread
    ax.fill_between(table.time, low, high, color=colour, alpha=0.28, linewidth=0)
    ax.plot(table.time, table.estimate, color=colour, linewidth=0.8, label=style.literal(label))
    ax.margins(x=0.01)
    ax.locator_params(axis="x", nbins=5)


def plot_truth(ax: Axes, table: pd.DataFrame, label: str = "true rate") -> None:
    """The true rate of a `curve`, under the estimates."""
    ax.plot(table.time, table.true, color=style.RED, label=label, zorder=1.5)
