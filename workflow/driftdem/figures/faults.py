"""Planted faults beside what the diagnosis recovers of them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.decoding.statistics import Z95
from driftdem.diagnosis.strengths import strengths
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.figures.planted import name_of, true_strengths, true_unmodelled
from driftdem.figures.runs import Run
from driftdem.rates.table import Rates
from driftdem.reporting import style
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.structure.channels import Operation

_TIMES = 200  # at which sources are drawn
_STEADY = 1e-6  # a relative change below this is rounding
_BARS = 5  # pairs of bars that fit in a row
_ROW = 1.7  # inches


def draw(runs: list[Run], *, estimator: str | None, most: int) -> tuple[Figure, pd.DataFrame]:
    assert runs[0].experiment is not None
    drifting = Drifting(runs[0].experiment)
    rates = runs[0].rates(estimator or next(iter(runs[0].estimators)))[0]
    histories, extra = _histories(rates, drifting, most), _unmodelled(rates, drifting)

    count = histories.name.nunique()
    rows = -(-count // 2)
    figure = Figure(
        (style.PAGE_WIDTH, _ROW * (rows + bool(len(extra))) + 0.3), layout="constrained"
    )
    grid = figure.add_gridspec(rows + bool(len(extra)), 2)
    for index, (name, table) in enumerate(histories.groupby("name", sort=False)):
        ax = figure.add_subplot(grid[divmod(index, 2)])
        _plot_history(ax, table, "Cycle" if rates.axis == "rounds" else "Shot")
        style.title(ax, index, str(name))
    if len(extra):
        _plot_unmodelled(ax := figure.add_subplot(grid[-1, :]), extra.head(_BARS))
        more = f": the strongest {_BARS} of {len(extra)}" if len(extra) > _BARS else ""
        style.title(ax, count, f"What the circuit does not state{more}")
    style.legend(figure)
    return figure, pd.concat([histories, extra], ignore_index=True)


def _histories(rates: Rates, drifting: Drifting, most: int) -> pd.DataFrame:
    found = strengths(rates)
    times = np.unique(np.linspace(0, drifting.length - 2, _TIMES).astype(int).clip(0))
    true = true_strengths(found.sources, drifting, times)
    p, stderr = (x[rates.row(times)] for x in (found.p, found.stderr))
    drifts = np.ptp(true, axis=0) > _STEADY * true.max(axis=0)
    chosen = [k for k in np.argsort(-np.ptp(true, axis=0)) if drifts[k]][:most]
    chosen += [k for k in np.argsort(-np.ptp(p, axis=0)) if not drifts[k]][:1]
    tables = []
    for k in chosen:
        first, *alike = found.sources.operations[k]
        name = _named(first, drifting) + (f" and {len(alike)} alike" if alike else "")
        name += "" if drifts[k] else ", steady but moves most"
        columns = {"time": times, "planted": true[:, k], "recovered": p[:, k]}
        tables.append(pd.DataFrame({"name": name, **columns, "stderr": stderr[:, k]}))
    return pd.concat(tables)


def _unmodelled(rates: Rates, drifting: Drifting) -> pd.DataFrame:
    """A row for each fault, whether it was planted, found or both."""
    rows: dict[str, dict[str, float]] = {}
    for side, entries in (("planted", true_unmodelled(drifting)), ("recovered", unmodelled(rates))):
        for entry in entries:
            name = _named(Operation(entry["kind"], tuple(sorted(entry["qubits"]))), drifting)
            row = rows.setdefault(name, {"planted": 0, "recovered": 0, "stderr": 0})
            row[side] += entry["rate"]
            row["stderr"] = np.hypot(row["stderr"], entry.get("stderr", 0))
            row[f"{side}_lifetime"] = entry.get("lifetime", np.nan)
    order = sorted(rows, key=lambda name: -max(rows[name]["planted"], rows[name]["recovered"]))
    return pd.DataFrame([{"name": name, **rows[name]} for name in order])


def _named(operation: Operation, drifting: Drifting) -> str:
    qubits = "-".join(name_of(q, drifting) for q in operation.qubits)
    return f"{operation.name} {qubits}".strip()


def _plot_history(ax: Axes, table: pd.DataFrame, xlabel: str) -> None:
    low, high = (table.recovered + sign * Z95 * table.stderr for sign in (-1, 1))
    ax.plot(table.time, table.planted, color=style.RED, label="planted")
    ax.fill_between(table.time, low, high, color=style.BLUE, alpha=0.25, linewidth=0)
    ax.plot(table.time, table.recovered, color=style.BLUE, label="recovered, with its 95% interval")
    ax.set(
        xlabel=xlabel, ylabel="Strength $p$", ylim=(0, 1.1 * max(high.max(), table.planted.max()))
    )
    ax.locator_params(axis="x", nbins=5)


def _plot_unmodelled(ax: Axes, table: pd.DataFrame) -> None:
    at, margin = np.arange(len(table)), Z95 * table.stderr
    ax.barh(at - 0.19, table.planted, 0.36, color=style.RED)
    ax.barh(at + 0.19, table.recovered, 0.36, xerr=margin, color=style.BLUE)
    for y, row in zip(at, table.to_dict("records"), strict=True):
        for side, shift, past in (("planted", -0.19, 0), ("recovered", 0.19, Z95 * row["stderr"])):
            lifetime = row.get(f"{side}_lifetime", np.nan)
            lasting = f"lasts {lifetime:.1f} cycles" if lifetime > 0 else ""
            note = lasting if row[side] else "none"
            ax.text(row[side] + past, y + shift, f" {note}", va="center", fontsize="x-small")
    ax.set_yticks(at, table.name)
    ax.invert_yaxis()
    ax.margins(x=0.15)
    ax.set_xlabel("Mean chance in a cycle")
