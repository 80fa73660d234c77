"""Logical error rates as tidy tables, and how such a table is drawn."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from driftdem.decoding.comparison import SATURATED
from driftdem.figures import sweeps
from driftdem.figures.runs import Run
from driftdem.reporting import style

LABELS = {
    "per_cycle": "Logical error rate per cycle",
    "rate": "Logical error rate per shot",
    "delta": r"$\Delta$",
    "ratio": "Failures over the reference's",
}
_LOOKS: dict[str, dict[str, Any]] = {
    "true": {"color": style.RED, "marker": "s", "markersize": 5, "label": "true DEM"},
    "static": {"color": style.INK, "marker": "^", "label": "static DEM"},
}
_COIN = 0.5


def summary(run: Run, benchmark: str) -> pd.DataFrame:
    """Each model's failures. Saturation leaves no rate per cycle, so there Δ is per shot."""
    table = run.summary(benchmark)
    for part in ("", "_low", "_high"):
        table[f"delta{part}"] = table[f"delta{part}"].mask(
            table.saturated, table[f"ratio{part}"] - 1
        )
    return table


def magnitude(table: pd.DataFrame) -> pd.DataFrame:
    """The table with |Δ| and its interval in the place of Δ."""
    ends = table[["delta_low", "delta_high"]].abs()
    low = ends.min(axis=1).where(table.delta_low * table.delta_high > 0, 0)
    return table.assign(delta=table.delta.abs(), delta_low=low, delta_high=ends.max(axis=1))


def tabulate(group: sweeps.Sweep, benchmark: str | None) -> pd.DataFrame:
    """A row for each run and model, with its place `x` on the horizontal axis."""
    tables = []
    for run in group.runs:
        name = benchmark or next(iter(run.benchmarks))
        table = summary(run, name).assign(benchmark=name)
        position = group.position(run) if group.x else table.model
        tables.append(sweeps.labelled(table.assign(x=position), run))
    return pd.concat(tables, ignore_index=True)


def protocol(table: pd.DataFrame) -> str:
    """How many shots of how many cycles a point stands for."""
    cycles = f" of {table.cycles.iloc[0]:,} cycles" if table.cycles.nunique() == 1 else ""
    return f"{table.shots.iloc[0]:,} shots{cycles}" if table.shots.nunique() == 1 else ""


def plot(ax: Axes, table: pd.DataFrame, quantity: str) -> None:
    """Each model's `quantity` with its 95% interval. Saturated points are hollow, and stand alone.

    Where the interval reaches a coin's toss, the rate per cycle has no point, only that interval.
    """
    colours = cycle(style.PALETTE)
    unknown = (table[f"{quantity}_high"] >= _COIN) & table.saturated & (quantity == "per_cycle")
    table = table.assign(unknown=unknown, alone=table.saturated & ~unknown)
    for model, rows in table.groupby("model", sort=False):
        name = str(model).replace(":predicted", " DEM, its own prediction")
        look = _LOOKS.get(name) or {"color": next(colours), "label": name, "zorder": 3}
        value, low, high = (rows[quantity + part] for part in ("", "_low", "_high"))
        apart = {**look, "label": "_", "linestyle": "none", "markerfacecolor": "none"}
        for shown, how in (
            (~rows.saturated, look),
            (rows.alone, apart),
            (rows.unknown, {**apart, "marker": "none"}),
        ):
            sweeps.plot_intervals(ax, rows.x, value.where(shown), low, high, **how)
    label = f"over {SATURATED:.0%} of shots fail"
    if table.alone.any():
        meaning = ": Δ is per shot" if quantity == "delta" else ""
        ax.plot([], [], "o", mfc="none", c=style.GREY, label=label + meaning)
    if table.unknown.any():
        ax.plot([], [], "|", ms=8, c=style.GREY, label="half of shots fail: no rate per cycle")
    ax.set_ylabel(LABELS[quantity])
