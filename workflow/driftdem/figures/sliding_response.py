"""Figures 3 and 4: one sinusoid through sliding windows of several lengths."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import curves, measures
from driftdem.figures.runs import Run
from driftdem.reporting import style
from driftdem.windows.response import response


def draw(runs: list[Run]) -> tuple[Figure, pd.DataFrame]:
    shown = [(run, name) for run in runs for name in run.estimators]
    figure, axes = style.panels(len(shown), sharey=True)
    tables = []
    for index, (ax, (run, name)) in enumerate(zip(axes, shown, strict=True)):
        table = tabulate(run, name)
        plot(ax, table, f"estimate {curves.spread_label(run.trials)}")
        first = table.iloc[0]
        fit = f"gain {first.gain:.3f} ± {first.gain_margin:.3f}"
        fit += f", lag {first.lag:.0f} ± {first.lag_margin:.0f}"
        style.title(ax, index, f"$W$ = {first.window:,}\n{fit}".replace("-", "−"))
        tables.append(table)
    axes[0].set_ylabel("Error rate of a bulk edge")
    style.legend(figure)
    return figure, pd.concat(tables)


def tabulate(run: Run, name: str) -> pd.DataFrame:
    """The curve of the bulk edges, what Eq. 3 expects of it, and the fitted gain and lag."""
    trials, period = run.rates(name), measures.periods(run)[0]
    window = trials[0].info["window"]
    table = curves.curve(trials, measures.truth_for(run, name), "bulk", curves.grid(trials[0]))
    time = table.time.to_numpy()
    mean, amplitude = measures.harmonics(time, table.true.to_numpy(), [period])
    wave = amplitude * response(window, 1 / period) * np.exp(2j * np.pi * time / period)
    gain, lag = measures.gain_and_lag(run, name, period)
    return table.assign(
        expected=np.where(time >= window, (mean + wave).real, np.nan),
        window=window,
        gain=gain.value,
        gain_margin=gain.margin,
        lag=lag.value,
        lag_margin=lag.margin,
    )


def plot(ax: Axes, table: pd.DataFrame, label: str) -> None:
    curves.plot_truth(ax, table)
    curves.plot_estimate(ax, table, label)
    ax.plot(table.time, table.expected, "--", color=style.INK, linewidth=0.7, label="Eq. 3")
    ax.axvspan(0, table.window.iloc[0], color="0.94", zorder=0, label="backward windows")
    ax.set_xlabel("Cycle")
