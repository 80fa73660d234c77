"""The figures of a campaign, from the content of summary.json."""

import os
import re
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from driftdem.campaign.curves import WAYS
from driftdem.decoding.statistics import Z95
from driftdem.reporting.names import short
from driftdem.reporting.style import GREY, INK, PAGE_WIDTH, PALETTE, literal, panels

Entry = dict[str, Any]

_MARKERS = "os^Dv<>ph*"
_LEAST_SHARE = 0.005  # of a kind that gets a bar
_GROUPS, _RUNS = 20, 40  # the most that are named on an axis
_WIDEST = 28  # characters of such a name
_NAMED = 12  # curves in a legend; more are told apart by distance only


def decays(summary: Entry) -> Figure:
    """The failures against rounds, the errors per round against distance, and Λ."""
    with_lambda = any(entry[way] for entry in summary["lambda"] for way in WAYS)
    with_fits = any(row[way] for row in summary["per_cycle"] for way in WAYS)
    figure, axes = panels(1 + with_fits + with_lambda, height=2.6)
    _decays(axes[0], summary)
    if with_fits:
        _per_round(axes[1], summary)
    if with_lambda:
        _lambdas(axes[2], summary)
    _legend(figure, summary)
    return figure


def budgets(entries: list[Entry]) -> Figure:
    """The budget of 1/Λ for each pair of distances."""
    figure, axes = panels(len(entries), height=2.0)
    for ax, entry in zip(axes, entries, strict=True):
        _budget(ax, entry)
    return figure


def overview(summary: Entry) -> Figure:
    """The failures against rounds, Λ, and the budget of the first 1/Λ, which must exist."""
    figure, axes = panels(3, height=2.6, width_ratios=[1.5, 0.6, 1.2])
    _decays(axes[0], summary)
    _lambdas(axes[1], summary)
    _budget(axes[2], summary["lambda"][0])
    _legend(figure, summary)
    return figure


def over_runs(summary: Entry, groups: list[Entry]) -> Figure:
    """The detection fraction of each run, above the first groups' strengths against their own."""
    runs, groups = summary["runs"], groups[:_GROUPS]
    column = {run["name"]: k for k, run in enumerate(runs)}
    ratios = np.full((len(groups), len(runs)), np.nan)
    for row, group in enumerate(groups):
        for one in group["runs"]:
            ratios[row, column[one["run"]]] = one["p"] / group["p"]
    height = 0.16 * len(groups) + 0.2
    figure = Figure(figsize=(PAGE_WIDTH, height + 2.3), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[0.8, height])
    top.plot([run["detection_fraction"] for run in runs], "o", color=INK)
    top.set(ylabel="detection\nfraction", ylim=(0, 1.2 * top.get_ylim()[1]))
    bottom.set_facecolor(GREY)
    reach = float(np.clip(np.exp(np.nanmax(abs(np.log(ratios)))), 1.5, 4))
    scale = LogNorm(1 / reach, reach)
    mesh = bottom.imshow(ratios, cmap="RdBu_r", norm=scale, aspect="auto", interpolation="none")
    bottom.set_yticks(range(len(groups)), [literal(short(group, _WIDEST)) for group in groups])
    named = range(0, len(runs), -(-len(runs) // _RUNS))
    # What all names begin with tells nothing.
    shared = re.sub(r"[^\W_]*$", "", os.path.commonprefix(list(column)))  # noqa: RUF071
    labels = [literal(runs[k]["name"].removeprefix(shared)[-_WIDEST:]) for k in named]
    bottom.set_xticks(named, labels, rotation=60, ha="right", rotation_mode="anchor", size=6)
    ticks = [1 / reach, 1, reach]
    bar = figure.colorbar(mesh, ticks=ticks, format="{x:.2g}×", label="over its pooled level")
    bar.minorticks_off()
    return figure


def _budget(ax: Axes, entry: Entry) -> None:
    rows = [row for row in entry["budget"] if abs(row["share"]) >= _LEAST_SHARE]
    errors = [Z95 * row["share_stderr"] / entry["predicted"]["value"] for row in rows]
    values, y = [row["contribution"] for row in rows], np.arange(len(rows))
    ax.barh(y, values, 0.7, xerr=errors, color=GREY, error_kw={"ecolor": INK, "elinewidth": 0.6})
    ax.set_yticks(y, [literal(row["kind"]) for row in rows])
    ax.invert_yaxis()
    ax.axvline(0, color=INK, lw=0.6)
    ax.set_xlabel("part of 1/Λ, from d={} to {}".format(*entry["distances"]))


def _looks(summary: Entry) -> list[dict[str, Any]]:
    """A colour for each distance, and a marker for each of its curves."""
    distances = dict.fromkeys(row["distance"] for row in summary["per_cycle"])
    colours = dict(zip(distances, cycle([PALETTE[0], PALETTE[3], *PALETTE[1:3], *PALETTE[4:]])))
    markers = {distance: cycle(_MARKERS) for distance in distances}
    return [
        {"color": colours[row["distance"]], "marker": next(markers[row["distance"]])}
        for row in summary["per_cycle"]
    ]


def _points(ax: Axes, x: Any, rates: list[Entry], way: str, **look: Any) -> None:
    """Counted values are filled, and predicted ones hollow."""
    value, low, high = (np.array([rate[key] for rate in rates]) for key in ("value", "low", "high"))
    face = look["color"] if way == "counted" else "none"
    bars = abs(np.array([low, high]) - value)
    ax.errorbar(x, value, bars, ls="", mfc=face, mew=0.7, elinewidth=0.6, **look)


def _decays(ax: Axes, summary: Entry) -> None:
    by_name, rates = {run["name"]: run for run in summary["runs"]}, []
    for row, look in zip(summary["per_cycle"], _looks(summary), strict=True):
        for way in WAYS:
            runs = [x for name in row["runs"] if (x := by_name[name])[way] and x["rounds"]]
            _points(ax, [run["rounds"] for run in runs], [run[way] for run in runs], way, **look)
            rates += [run[way]["value"] for run in runs]
            if fit := row["fits"][way]:
                rounds = np.linspace(min(r for r in row["rounds"] if r > 1), row["rounds"][-1])
                line = -fit["ceiling"] * np.expm1(-fit["offset"] - fit["slope"] * rounds)
                dashes = "-" if way == "counted" else "--"
                ax.plot(rounds, line, dashes, color=look["color"], lw=0.6, zorder=1)
    positive = [rate for rate in rates if rate > 0]
    if positive and np.median(positive) < 0.1 * max(positive):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="rounds", ylabel="logical errors per shot", xlim=(0, None))


def _per_round(ax: Axes, summary: Entry) -> None:
    rows, values = summary["per_cycle"], []
    distances = list(dict.fromkeys(row["distance"] for row in rows))
    for row, look in zip(rows, _looks(summary), strict=True):
        same = [other for other in rows if other["distance"] == row["distance"]]
        step = 0.8 / len(same)
        x = distances.index(row["distance"]) + (same.index(row) - (len(same) - 1) / 2) * step
        for way, side in zip(WAYS, (-0.17, 0.17), strict=True):
            if row[way]:
                _points(ax, [x + side * step], [row[way]], way, **look)
                values.append(row[way]["value"])
    if max(values) > 10 * min(values) > 0:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.6 * max(values) or None)
    ax.set_xticks(range(len(distances)), [str(distance or "?") for distance in distances])
    ax.set(xlabel="distance", ylabel="logical error per round", xlim=(-0.5, len(distances) - 0.5))


def _lambdas(ax: Axes, summary: Entry) -> None:
    entries = summary["lambda"]
    for x, entry in enumerate(entries):
        for way, side in zip(WAYS, (-0.1, 0.1), strict=True):
            if entry[way]:
                _points(ax, [x + side], [entry[way]], way, color=INK, marker="o")
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set_xticks(range(len(entries)), ["{} to {}".format(*x["distances"]) for x in entries])
    ax.set(xlabel="distances", ylabel="Λ", xlim=(-0.5, len(entries) - 0.5))
    ax.margins(y=0.3)


def _legend(figure: Figure, summary: Entry) -> None:
    rows = summary["per_cycle"]
    handles: dict[str, Line2D] = {}
    for row, look in zip(rows, _looks(summary), strict=True):
        name = f"d={row['distance'] or '?'}"
        if len(rows) <= _NAMED:
            name = literal(f"{name} {row['patch']} {row['basis']}")
        handles.setdefault(name, Line2D([], [], ls="", **look))
    for way, dashes, face in ("counted", "-", INK), ("predicted", "--", "white"):
        if any(run[way] for run in summary["runs"]):
            handles[way] = Line2D([], [], ls=dashes, color=INK, marker="o", mfc=face, lw=0.6)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4)
