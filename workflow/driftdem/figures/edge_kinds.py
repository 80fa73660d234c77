"""Figure 8: every edge of a small code, in a panel for each kind."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from driftdem.figures import curves, edges, measures
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(runs: list[Run], *, kinds: list[edges.Kind]) -> tuple[Figure, pd.DataFrame]:
    run = runs[0]
    name = next(iter(run.estimators))
    trials, truth = run.rates(name), measures.truth_for(run, name)
    steps = curves.grid(trials[0])
    figure, axes = style.panels(len(kinds), columns=2, height=2.0)
    tables = []
    for index, (ax, kind) in enumerate(zip(axes, kinds, strict=True)):
        colours = cycle([style.BLUE, style.GREEN, style.PURPLE])
        for column in edges.columns(trials[0], kind):
            label = trials[0].labels[column]
            table = curves.curve(trials, truth, label, steps)
            curves.plot_estimate(ax, table, label, next(colours))
            curves.plot_truth(ax, table, label="_")
            tables.append(table.assign(kind=kind))
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)
        ax.set(xlabel="Cycle", ylabel="Error rate")
        style.title(ax, index, edges.NAMES[kind].capitalize())
    labels = [f"estimate {curves.spread_label(run.trials)}", "true rate"]
    figure.legend(axes[0].lines[:2], labels, loc="outside lower center", ncols=2)
    return figure, pd.concat(tables)
