"""Figures 6 and 7: one method on several sums of sinusoids."""

import pandas as pd
from matplotlib.figure import Figure

from driftdem.figures import curves, measures
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(runs: list[Run], *, periods: float) -> tuple[Figure, pd.DataFrame]:
    figure, axes = style.panels(len(runs), columns=2, height=2.0, sharey=True)
    tables = []
    for index, (ax, run) in enumerate(zip(axes, runs, strict=True)):
        name, lines = next(iter(run.estimators)), measures.periods(run)
        trials = run.rates(name)
        steps = curves.grid(trials[0], stop=max(round(periods * lines[0]), 2))
        table = curves.curve(trials, measures.truth_for(run, name), "bulk", steps)
        curves.plot_truth(ax, table)
        curves.plot_estimate(ax, table, f"estimate {curves.spread_label(run.trials)}")
        error, shots = measures.rms_error(run, name), trials[0].info["shots"]
        drift = ("Periods " if len(lines) > 1 else "Period ") + ", ".join(f"{p:g}" for p in lines)
        style.title(ax, index, f"{drift}\n{shots} shots a trial, RMS error {error.value:.4f}")
        ax.set(xlabel="Cycle", ylabel="" if index % 2 else "Error rate of a bulk edge")
        tables.append(
            table.assign(scenario=run.scenario, rms_error=error.value, rms_margin=error.margin)
        )
    style.legend(figure)
    return figure, pd.concat(tables)
