"""Logical error rates as tidy tables, and how such a table is drawn."""

from itertools import cycle
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes

from driftdem.errors import InputError
from driftdem.figures import style, sweeps
from driftdem.figures.runs import Run

Quantity = Literal["per_cycle", "rate", "delta", "ratio"]

LABELS = {
    "per_cycle": "Logical error rate per cycle",
    "rate": "Logical error rate per shot",
    "delta": r"$\Delta$",
    "ratio": "Failures over the reference's",
}
_LOOKS = {
    "true": {"color": style.RED, "marker": "s", "markersize": 5, "label": "true DEM"},
    "static": {"color": style.INK, "marker": "^", "label": "static DEM"},
}


def benchmark_of(run: Run, name: str | None) -> str:
    """The named benchmark, or else the run's first."""
    if not run.benchmarks:
        raise InputError(
            f"scenario {run.scenario} is not decoded: give it `logical`, or its record `flips`"
        )
    return name or next(iter(run.benchmarks))


def tabulate(group: sweeps.Series, benchmark: str | None) -> pd.DataFrame:
    """A row for each run and model, with its place `x` on the horizontal axis."""
    tables = []
    for run in group.runs:
        name = benchmark_of(run, benchmark)
        table = run.summary(name).assign(benchmark=name)
        position = group.position(run) if group.x else table.model
        tables.append(sweeps.labelled(table.assign(x=position), run))
    return pd.concat(tables, ignore_index=True)


def protocol(table: pd.DataFrame) -> str:
    """How many shots of how many cycles a point stands for."""
    cycles = f" of {table.cycles.iloc[0]:,} cycles" if table.cycles.nunique() == 1 else ""
    return f"{table.shots.iloc[0]:,} shots{cycles}" if table.shots.nunique() == 1 else ""


def plot(ax: Axes, table: pd.DataFrame, quantity: str) -> None:
    """Each model's `quantity` with its 95% interval. Saturated points are ringed."""
    colours = cycle(style.PALETTE)
    for model, rows in table.groupby("model", sort=False):
        name = str(model).replace(":predicted", " DEM, its own prediction")
        look = _LOOKS.get(name) or {"color": next(colours), "label": name, "zorder": 3}
        values = (rows[quantity + part] for part in ("", "_low", "_high"))
        sweeps.plot_intervals(ax, rows.x, *values, **look)
    if len(saturated := table[table.saturated]):
        ring = {"facecolors": "none", "edgecolors": style.GREY, "linewidths": 0.7, "zorder": 4}
        label = "saturated: 40% or more of shots fail"
        ax.scatter(saturated.x, saturated[quantity], 70, label=label, **ring)
    ax.set_ylabel(LABELS[quantity])
