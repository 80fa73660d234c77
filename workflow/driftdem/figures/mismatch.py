"""Figure 9: |Δ| against the window and on several drifts, beside the error of the rates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import accuracy, failures, measures, sweeps
from driftdem.figures.runs import Run
from driftdem.reporting import style
from driftdem.windows.response import optimal_window

_LINEAR_BELOW = 1e-3


def draw(
    runs: list[Run], *, benchmark: str | None, cases: list[str]
) -> tuple[Figure, pd.DataFrame]:
    groups = list(sweeps.grouped(runs, None))
    if all(run.scenario == runs[0].scenario for run in runs):
        return _windows_alone(groups, benchmark)
    sweep, *others = groups
    named = dict(zip(dict.fromkeys(run.scenario for run in runs), ["", *cases], strict=False))
    by_window = _estimates(failures.tabulate(sweep, benchmark))
    by_case = pd.concat(
        _estimates(failures.tabulate(case, benchmark)).assign(
            x=named.get(case.runs[0].scenario) or str(number)
        )
        for number, case in enumerate(others, 1)
    )
    errors = accuracy.tabulate(sweep, "bulk")

    figure, (left, middle, right) = style.panels(3, height=2.5, width_ratios=[1.25, 0.8, 1.25])
    middle.sharey(left)
    plot(left, by_window, _xlabel(sweep))
    plot(middle, by_case, "Case")
    middle.axhspan(1e-4, 1e-3, color="0.92", zorder=0, label="range that the paper reports")
    accuracy.plot(right, errors.assign(estimator="_"), _xlabel(sweep))
    for ax in (left, right):
        _mark_optimal_window(ax, sweep)
    style.title(left, 0, f"{_method(sweep)}\n{failures.protocol(by_window)}")
    style.title(middle, 1, f"{_method(others[0])}\n")
    style.title(right, 2, f"{_method(sweep)}\nerror of the bulk edges")
    style.legend(figure, columns=3)
    panels = {"a": by_window, "b": by_case, "c": errors}
    return figure, pd.concat(panels, names=["panel"]).reset_index("panel")


def _windows_alone(
    groups: list[sweeps.Sweep], benchmark: str | None
) -> tuple[Figure, pd.DataFrame]:
    figure, axes = style.panels(len(groups), columns=2, height=2.8)
    tables = [_estimates(failures.tabulate(group, benchmark)) for group in groups]
    for ax, group, table in zip(axes, groups, tables, strict=True):
        plot(ax, table, _xlabel(group))
        _mark_optimal_window(ax, group)
        style.title(ax, None, f"{group.heading}\n{_method(group)}, {failures.protocol(table)}")
    style.legend(figure, columns=3)
    return figure, pd.concat(tables)


def _settings(run: Run) -> dict[str, Any]:
    return next(iter(run.estimators.values()))


def _method(sweep: sweeps.Sweep) -> str:
    settings = _settings(sweep.runs[0])
    if "window" in settings:
        return f"{settings['method'].capitalize()} window"
    return next(iter(sweep.runs[0].estimators))


def _sweeps_window(sweep: sweeps.Sweep) -> bool:
    return all(_settings(run).get("window") == sweep.position(run) for run in sweep.runs)


def _xlabel(sweep: sweeps.Sweep) -> str:
    return "Window $W$" if _sweeps_window(sweep) else sweep.x or ""


def _mark_optimal_window(ax: Axes, sweep: sweeps.Sweep) -> None:
    periods = measures.periods(sweep.runs[0])
    if periods and periods[0] >= 2 and _sweeps_window(sweep):
        best = optimal_window(periods[0])
        ax.axvline(best, linestyle=":", color=style.GREY, label=f"Eq. 8: $W$ = {best}")


def _estimates(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table.model.isin(["true", "static"])]


def plot(ax: Axes, table: pd.DataFrame, xlabel: str) -> None:
    """|Δ|, on a scale that is linear near zero so that intervals can reach it."""
    kind = np.where(table.paired, "decoding with the estimate", "the estimate's own prediction")
    if table.model.str.removesuffix(":predicted").nunique() > 1:
        kind = table.model.to_numpy()
    failures.plot(ax, failures.magnitude(table).assign(model=kind), "delta")
    if len(below := table[(table.delta_high < 0) & ~table.saturated]):
        ax.plot(below.x, -below.delta, "o", color="white", markersize=1.5, zorder=4)
        ax.plot([], [], "o", color=style.BLUE, mfc="white", ms=2.6, mew=1.2, label=r"$\Delta < 0$")
    sweeps.fit_axis(ax, table.x, xlabel)
    ax.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    ax.set(ylabel=r"$|\Delta|$", ylim=(-_LINEAR_BELOW / 5, 1))
