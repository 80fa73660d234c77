"""Rates against cycles or shots, for any scenario."""

from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import curves, measures, sweeps
from driftdem.figures import edges as graph
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(
    runs: list[Run], *, edges: list[str], estimators: list[str], start: int, stop: int | None
) -> tuple[Figure, pd.DataFrame]:
    tables = [tabulate(run, edges, estimators or list(run.estimators), start, stop) for run in runs]
    shown = [
        (run, edge, rows)
        for run, table in zip(runs, tables, strict=True)
        for edge, rows in table.groupby("edge", sort=False)
    ]
    columns = 1 if len(runs) == 1 else min(3, max(2, tables[0].edge.nunique()))
    figure, axes = style.panels(len(shown), columns, height=1.9)
    for index, (ax, (run, edge, rows)) in enumerate(zip(axes, shown, strict=True)):
        plot(ax, rows)
        mean = f"mean of {rows.mechanisms.iloc[0]:,} " if edge in graph.NAMES else ""
        what = mean + graph.NAMES.get(edge, edge).removeprefix("all ")
        between = ": " if columns == 1 else "\n"
        style.title(ax, index, sweeps.heading(run, runs) + between + what)
    bands = " or ".join(sorted({curves.spread_label(run.trials) for run in runs}))
    axes[0].fill_between([], [], color=style.PALE, label=bands)
    style.legend(figure, columns=4)
    return figure, pd.concat(tables)


def tabulate(
    run: Run, edges: list[str], estimators: list[str], start: int, stop: int | None
) -> pd.DataFrame:
    """The curve of each estimator and edge."""
    tables = []
    for name in estimators:
        trials = run.rates(name)
        first = trials[0]
        truth = measures.truth_for(run, name) if run.experiment else None
        usual = [
            kind for kind in ("bulk", "boundary", "hyperedge") if len(graph.matching(first, kind))
        ]
        for edge in edges or usual:
            table = curves.curve(trials, truth, edge, curves.grid(first, start, stop))
            averaged = graph.copies(first, graph.columns(first, edge)).sum()
            backward = table.time < max(rates.info.get("backward_until", 0) for rates in trials)
            table = table.assign(axis=first.axis, mechanisms=averaged, backward=backward)
            tables.append(sweeps.labelled(table.assign(estimator=name), run))
    return pd.concat(tables)


def plot(ax: Axes, table: pd.DataFrame) -> None:
    """The estimators of one run and edge."""
    colours = cycle(style.PALETTE)
    for name, rows in table.groupby("estimator", sort=False):
        colour, early = next(colours), rows[rows.backward]
        curves.plot_estimate(ax, rows[~rows.backward], str(name), colour)
        if len(early):  # no line joins the two parts, since the step between them is no drift
            ax.axvspan(early.time.min(), early.time.max(), color="0.94", zorder=0)
            ax.plot(early.time, early.estimate, ":", color=colour, linewidth=0.8)
            ax.plot([], [], ":", color=style.GREY, label="backward windows, until one is full")
        if rows.true.notna().all():
            curves.plot_truth(ax, rows)
    ax.set(xlabel="Cycle" if table.axis.iloc[0] == "rounds" else "Shot", ylabel="Error rate")
