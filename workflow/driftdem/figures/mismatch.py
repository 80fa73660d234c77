"""Figure 9: |Δ| against the window and on several drifts, beside the error of the rates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.errors import InputError
from driftdem.figures import accuracy, failures, measures, sweeps
from driftdem.figures.runs import Run
from driftdem.reporting import style
from driftdem.windows.response import optimal_window

_LINEAR_BELOW = 1e-3


def draw(runs: list[Run], *, benchmark: str | None = None) -> tuple[Figure, pd.DataFrame]:
    """The first scenario sweeps the window. The others are the numbered cases."""
    sweep, *cases = sweeps.grouped(runs, None)
    if sweep.x is None or not cases:
        raise InputError("mismatch: needs a scenario that sweeps the window, then other scenarios")
    by_window = _estimates(failures.tabulate(sweep, benchmark))
    by_case = pd.concat(
        _estimates(failures.tabulate(case, benchmark)).assign(x=str(number))
        for number, case in enumerate(cases, 1)
    )
    errors = accuracy.tabulate(sweep, "bulk")

    figure, (left, middle, right) = style.panels(3, height=2.5, width_ratios=[1.25, 0.8, 1.25])
    middle.sharey(left)
    plot(left, by_window, "Window $W$")
    plot(middle, by_case, "Case")
    middle.axhspan(1e-4, 1e-3, color="0.92", zorder=0, label="range that the paper reports")
    accuracy.plot(right, errors.assign(estimator="_"), "Window $W$")
    best = optimal_window(measures.periods(sweep.runs[0])[0])
    for ax in (left, right):
        ax.axvline(best, linestyle=":", color=style.GREY, label=f"Eq. 8: $W$ = {best}")
    style.title(left, 0, f"Sliding window\n{failures.protocol(by_window)}")
    style.title(middle, 1, "Relative window\n")
    style.title(right, 2, "Sliding window\nerror of the bulk edges")
    style.legend(figure, columns=3)
    panels = {"a": by_window, "b": by_case, "c": errors}
    return figure, pd.concat(panels, names=["panel"]).reset_index("panel")


def _estimates(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table.model.isin(["true", "static"])]


def plot(ax: Axes, table: pd.DataFrame, xlabel: str) -> None:
    """|Δ|, on a scale that is linear near zero so that intervals can reach it."""
    kind = np.where(table.paired, "decoding with the estimate", "the estimate's own prediction")
    failures.plot(ax, failures.magnitude(table).assign(model=kind), "delta")
    if len(below := table[(table.delta_high < 0) & ~table.saturated]):
        ax.plot(below.x, -below.delta, "o", color="white", markersize=1.5, zorder=4)
        ax.plot([], [], "o", color=style.BLUE, mfc="white", ms=2.6, mew=1.2, label=r"$\Delta < 0$")
    sweeps.fit_axis(ax, table.x, xlabel)
    ax.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    ax.set(ylabel=r"$|\Delta|$", ylim=(-_LINEAR_BELOW / 5, 1))
