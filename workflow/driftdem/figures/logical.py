"""Logical error rates against a swept variable, for any decoded scenario: Figures 10 and 11."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import failures, sweeps
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(
    runs: list[Run],
    *,
    benchmark: str | None,
    x: str | None,
    show: list[str],
    xlabel: str | None,
    titles: list[str],
) -> tuple[Figure, pd.DataFrame]:
    groups = list(sweeps.grouped(runs, x))
    show = show or ["per_cycle"]
    figure, axes = style.panels(len(groups) * len(show), max(2, len(show)), height=2.3)
    tables = [failures.tabulate(group, benchmark) for group in groups]
    for index, (group, table) in enumerate(zip(groups, tables, strict=True)):
        row = axes[index * len(show) :]
        for ax, quantity in zip(row, show, strict=False):
            plot(ax, table, quantity, xlabel or group.x or "")
        heading = titles[index] if index < len(titles) else group.heading
        letter = index if len(groups) > 1 else None
        style.title(row[0], letter, f"{heading}\n{failures.protocol(table)}")
    style.legend(figure, columns=3)
    return figure, pd.concat(tables)


def plot(ax: Axes, table: pd.DataFrame, quantity: str, xlabel: str) -> None:
    if quantity in ("delta", "ratio"):
        ax.axhline(float(quantity == "ratio"), color=style.RED, linewidth=0.6)
        failures.plot(ax, table[table.model != "true"], quantity)
    else:
        failures.plot(ax, table, quantity)
        if table[f"{quantity}_high"].max() > 10 * table[quantity].min() > 0:
            ax.set_yscale("log")
    sweeps.fit_axis(ax, table.x, xlabel)
