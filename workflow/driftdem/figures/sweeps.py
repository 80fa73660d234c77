"""Results against a swept variable: their panels, labels and error bars."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from driftdem.errors import InputError
from driftdem.figures.runs import Run
from driftdem.reporting import style

_WIDE = 8  # the ratio of the largest to the smallest value that makes an axis logarithmic
_TICKS = 6  # up to this many values get a tick each


class Sweep(NamedTuple):
    """The runs of one scenario that differ only in the variable `x`, if there is any."""

    heading: str
    x: str | None
    runs: list[Run]

    def position(self, run: Run) -> Any:
        value = run.point[self.x] if self.x else run.scenario
        return value if type(value) in (int, float) else str(value)


def grouped(runs: list[Run], x: str | None) -> Iterator[Sweep]:
    """Group runs along `x`, by default each scenario's first variable that takes several values."""
    groups: dict[tuple[str, str | None], list[Run]] = {}
    for run in runs:
        along = x or _varied(run, runs)
        if along is not None and along not in run.point:
            raise InputError(f"options.x: scenario {run.scenario} does not sweep {along!r}")
        fixed = {name: value for name, value in run.point.items() if name != along}
        groups.setdefault((heading(run.scenario, fixed), along), []).append(run)
    return (Sweep(*key, members) for key, members in groups.items())


def _varied(run: Run, runs: list[Run]) -> str | None:
    points = [other.point for other in runs if other.scenario == run.scenario]
    varied = [name for name, value in run.point.items() if any(p[name] != value for p in points)]
    return next(iter(varied or run.point), None)


def heading(scenario: str, point: dict[str, Any]) -> str:
    return style.literal(", ".join([scenario, *(f"{k} = {v}" for k, v in point.items())]))


def labelled(table: pd.DataFrame, run: Run) -> pd.DataFrame:
    """The table with the run's scenario and variables in front."""
    labels: dict[str, Any] = {"scenario": run.scenario}
    for name, value in run.point.items():
        column = f"swept_{name}" if name in table or name in labels else name
        labels[column] = value if np.isscalar(value) else str(value)
    return table.assign(**labels)[[*labels, *table.columns]]


def plot_intervals(
    ax: Axes, x: pd.Series, value: pd.Series, low: pd.Series, high: pd.Series, **look: Any
) -> None:
    """Points with their intervals, joined by a line if `x` is a number."""
    order = np.argsort(x.to_numpy()) if pd.api.types.is_numeric_dtype(x) else slice(None)
    at, y, lo, hi = (column.to_numpy()[order] for column in (x, value, low, high))
    if not pd.api.types.is_numeric_dtype(x):
        at, look = [style.literal(text) for text in at], look | {"linestyle": "none"}
    bars = np.nan_to_num([y - lo, hi - y], posinf=0).clip(0)
    look.setdefault("marker", "o")
    ax.errorbar(at, y, bars, linewidth=0.8, elinewidth=0.6, **look)


def fit_axis(ax: Axes, x: pd.Series, label: str) -> None:
    """Choose the horizontal scale and ticks for the swept values."""
    ax.set_xlabel(label)
    if not pd.api.types.is_numeric_dtype(x):
        ax.set_xlim(-0.5, x.nunique() - 0.5)
        return
    values = np.unique(x)
    if values[0] > 0 and values[-1] >= _WIDE * values[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(NullLocator())
    if len(values) <= _TICKS:
        ax.set_xticks(values, [f"{value:g}" for value in values])
