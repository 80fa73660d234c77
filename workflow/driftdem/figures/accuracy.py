"""The error of the estimated rates against a swept variable, for any simulated scenario."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import edges, measures, sweeps
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(runs: list[Run], *, x: str | None, edge: str) -> tuple[Figure, pd.DataFrame]:
    groups = list(sweeps.grouped(runs, x))
    figure, axes = style.panels(len(groups), columns=2, height=2.4)
    tables = [tabulate(group, edge) for group in groups]
    for index, (ax, group, table) in enumerate(zip(axes, groups, tables, strict=True)):
        plot(ax, table, group.x or "")
        style.title(ax, index, f"{group.heading}: {edges.NAMES.get(edge, edge)}")
    style.legend(figure)
    return figure, pd.concat(tables)


def tabulate(group: sweeps.Sweep, edge: str) -> pd.DataFrame:
    """A row for each run and estimator."""
    tables = []
    for run in group.runs:
        errors = [measures.rms_error(run, name, edge) for name in run.estimators]
        table = pd.DataFrame(errors, columns=["rms_error", "rms_margin"])
        table.insert(0, "estimator", list(run.estimators))
        position = group.position(run) if group.x else table.estimator
        tables.append(sweeps.labelled(table.assign(x=position), run))
    return pd.concat(tables, ignore_index=True)


def plot(ax: Axes, table: pd.DataFrame, xlabel: str) -> None:
    for name, rows in table.groupby("estimator", sort=False):
        error, margin = rows.rms_error, rows.rms_margin
        sweeps.plot_intervals(ax, rows.x, error, error - margin, error + margin, label=name)
    sweeps.fit_axis(ax, table.x, xlabel)
    ax.set(ylabel="RMS error of a rate", ylim=(0, None))
