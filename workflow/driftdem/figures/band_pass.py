"""Figure 5: a long window passes the slow sinusoid, a short one both, their difference the fast."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from driftdem.figures import curves, measures
from driftdem.figures.runs import Run
from driftdem.reporting import style


def draw(runs: list[Run], *, start: int, stop: int | None) -> tuple[Figure, pd.DataFrame]:
    run = runs[0]
    figure, axes = style.panels(
        len(run.estimators), columns=1, height=1.35, sharex=True, sharey=True
    )
    periods = measures.periods(run)
    tables = []
    for index, (ax, name) in enumerate(zip(axes, run.estimators, strict=True)):
        trials = run.rates(name)
        steps = curves.grid(trials[0], start, stop)
        table = curves.curve(trials, measures.truth_for(run, name), "bulk", steps)
        time, info = table.time.to_numpy(), trials[0].info
        mean, *amplitudes = measures.harmonics(time, table.true.to_numpy(), periods)
        for k, (period, amplitude) in enumerate(zip(periods, amplitudes, strict=True)):
            part = (mean + amplitude * np.exp(2j * np.pi * time / period)).real
            table[f"component_{period:g}"] = part
            # Beside an estimate go the components that its band holds, unless that is all.
            if info["window"] < period <= info.get("subtract", np.inf) and (
                "subtract" in info or info["window"] >= periods[-1]
            ):
                colour = [style.ORANGE, style.INK][k % 2]
                ax.plot(time, part, "--", color=colour, label=f"component of period {period:,g}")
        if "subtract" not in info:
            curves.plot_truth(ax, table)
        curves.plot_estimate(ax, table, f"estimate {curves.spread_label(run.trials)}")
        less = f" less $W$ = {info['subtract']:,}" if "subtract" in info else ""
        style.title(ax, index, f"$W$ = {info['window']:,}{less}")
        tables.append(table.assign(estimator=name))
    axes[-1].set_xlabel("Cycle")
    axes[len(axes) // 2].set_ylabel("Error rate of a bulk edge")
    style.legend(figure)
    return figure, pd.concat(tables)
