"""Several estimators side by side on simulated scenarios."""

from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import curves, measures, sweeps
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(runs: list[Run], *, titles: list[str], periods: float) -> tuple[Figure, pd.DataFrame]:
    figure, axes = style.panels(2 * len(runs), columns=2, height=1.45, width_ratios=[2.2, 1])
    tables = []
    for index, run in enumerate(runs):
        left, right = axes[2 * index : 2 * index + 2]
        colours = dict(zip(run.estimators, cycle(style.PALETTE)))
        errors = pd.DataFrame(
            [(name, *measures.rms_error(run, name)) for name in run.estimators],
            columns=["estimator", "rms_error", "rms_margin"],
        )
        _plot_curves(left, run, colours, max(round(periods * measures.periods(run)[0]), 2))
        _plot_errors(right, errors, colours)
        named = titles[index] if index < len(titles) else sweeps.heading(run, runs)
        shots = run.experiment.shots if run.experiment else 0
        unit = "shot" if shots == 1 else "shots"
        style.title(left, index, f"{named}, {shots:,} {unit} a trial")
        tables.append(sweeps.labelled(errors, run))
    axes[-2].set_xlabel("Cycle" if runs[-1].truth().axis == "rounds" else "Shot")
    axes[-1].set_xlabel("RMS error of a bulk edge")
    style.legend(figure)
    return figure, pd.concat(tables)


def _plot_curves(ax: Axes, run: Run, colours: dict[str, str], span: int) -> None:
    for name, colour in colours.items():
        first = run.rates(name)[0]
        start = max((int(first.edges[-1]) - span) // 2, 0)
        steps = curves.grid(first, start, start + span)
        table = curves.curve([first], measures.truth_for(run, name), "bulk", steps)
        ax.plot(table.time, table.estimate, color=colour, linewidth=0.7, label=name)
    ax.plot(table.time, table.true, ":", color=style.INK, label="true rate")
    ax.margins(x=0.01)
    ax.set_ylabel("Mean rate")


def _plot_errors(ax: Axes, errors: pd.DataFrame, colours: dict[str, str]) -> None:
    ax.barh(
        errors.estimator,
        errors.rms_error,
        xerr=errors.rms_margin.fillna(0),
        color=list(colours.values()),
        error_kw={"linewidth": 0.6},
    )
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
