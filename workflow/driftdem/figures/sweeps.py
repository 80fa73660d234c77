"""Results against a swept variable: their panels, labels and error bars."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from driftdem.figures.runs import Run
from driftdem.reporting import style

_WIDE = 8  # the ratio of the largest to the smallest value that makes an axis logarithmic
_TICKS = 6  # up to this many values get a tick each
_SHORT = 16  # characters of a value that is shown whole
_LINE = 32  # characters of text that fit along an axis
_CHARACTER = 0.06  # inches


class Sweep(NamedTuple):
    """The runs of one scenario that differ only in the variable `x`, if there is any."""

    heading: str
    x: str | None
    runs: list[Run]

    def position(self, run: Run) -> Any:
        if self.x is None:
            return run.scenario
        value = run.point[self.x]
        return value if type(value) in (int, float) else _shown(self.x, run, self.runs)


def grouped(runs: list[Run], x: str | None) -> Iterator[Sweep]:
    """Group runs along `x`, by default each scenario's first variable that takes several values."""
    groups: dict[tuple[str, str | None], list[Run]] = {}
    for run in runs:
        along = x or _varied(run, runs)
        groups.setdefault((heading(run, runs, without=along), along), []).append(run)
    return (Sweep(*key, members) for key, members in groups.items())


def _varied(run: Run, runs: list[Run]) -> str | None:
    points = [other.point for other in runs if other.scenario == run.scenario]
    varied = [name for name, value in run.point.items() if any(p[name] != value for p in points)]
    return next(iter(varied or run.point), None)


def heading(run: Run, runs: list[Run], without: str | None = None) -> str:
    """The run's scenario and the values of its variables."""
    values = (f"{name} = {_shown(name, run, runs)}" for name in run.point if name != without)
    return style.literal(", ".join([run.scenario, *values]))


def _shown(name: str, run: Run, runs: list[Run]) -> str:
    """A swept value. Of a long one, such as a path, only the words that tell it from the others."""
    text = str(run.point[name])
    texts = {str(other.point[name]) for other in runs if other.scenario == run.scenario}
    if max(map(len, texts)) <= _SHORT or type(run.point[name]) in (int, float):
        return text
    if len(texts) == 1:
        return text.rstrip("/").rpartition("/")[2]
    words = {one: re.findall(r"[^/_\s]*[/_\s]?", one)[:-1] for one in texts}
    spare = min(map(len, words.values())) - 1  # each keeps a word
    first = _shared(list(words.values()), spare)
    last = _shared([one[::-1] for one in words.values()], spare - first)
    kept = "".join(words[text][first : len(words[text]) - last])
    return ("…" if first else "") + kept + ("…" if last else "")


def _shared(rows: list[list[str]], most: int) -> int:
    """How many words, up to `most`, begin all these rows."""
    return next((k for k in range(most) if len({row[k] for row in rows}) > 1), max(most, 0))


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
        at, look = (
            [style.literal(textwrap.fill(text, _LINE)) for text in at],
            look | {"linestyle": "none"},
        )
    bars = np.nan_to_num([y - lo, hi - y], posinf=0).clip(0)
    look.setdefault("marker", "o")
    ax.errorbar(at, y, bars, linewidth=0.8, elinewidth=0.6, **look)


def fit_axis(ax: Axes, x: pd.Series, label: str) -> None:
    """Choose the horizontal scale and ticks for the swept values."""
    ax.set_xlabel(label)
    if not pd.api.types.is_numeric_dtype(x):
        ax.set_xlim(-0.5, x.nunique() - 0.5)
        if x.nunique() * x.str.len().max() > _LINE:
            ax.tick_params(axis="x", labelrotation=90)
            # The figure grows by the labels' length, of which each panel in a row adds its share.
            figure: Any = ax.figure
            room = min(x.str.len().max(), _LINE) * _CHARACTER / ax.get_gridspec().ncols  # type: ignore[union-attr]
            figure.set_figheight(figure.get_figheight() + room)
        return
    values = np.unique(x)
    if values[0] > 0 and values[-1] >= _WIDE * values[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(NullLocator())
    if len(values) <= _TICKS:
        ax.set_xticks(values, [f"{value:g}" for value in values])
