"""The drift suite's comparison: each method's logical failures over the true model's."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from driftdem.decoding.comparison import summarise
from driftdem.reporting import style

_LATE = "causal, second half"
_COLOURS = {"mean": style.GREY, "static": style.GREY, "auto": style.BLUE}
_COLOURS |= dict.fromkeys(("causal", _LATE), style.GREEN)
_COLOURS |= dict.fromkeys(("sliding", "iterative", "relative"), style.ORANGE)
_HARMED = 1.02  # a static model that surely scores worse has an excess that can be shared out
_LABELS = {"mean": "static, true mean"}
_COLUMNS = ["case", "model", "ratio", "ratio_low", "ratio_high", "excess_removed", "seeds"]
_COLUMNS += ["seed_low", "seed_high", "shots", "errors", "reference_errors", "windows", "coverage"]


def plot(scores: pd.DataFrame) -> tuple[Figure, pd.DataFrame]:
    """A panel for each case and the table behind them, from the joined rows of `run_case`."""
    late = scores[(scores["model"] == "causal") & (scores["part"] != "all")].assign(model=_LATE)
    rows = pd.concat([scores[(scores["part"] == "all") & ~scores["is_reference"]], late])
    cases = list(rows.groupby("case", sort=False))
    table = pd.concat([_pooled(seeds).assign(case=case) for case, seeds in cases])[_COLUMNS]

    models = list(dict.fromkeys(rows["model"]))
    figure, axes = style.panels(len(cases), 4, 0.55 + 0.15 * len(models), sharey=True)
    for index, (ax, (case, seeds)) in enumerate(zip(axes, cases, strict=True)):
        _panel(ax, table[table["case"] == case], seeds, models)
        style.title(ax, index, str(case))
    figure.supxlabel(
        "Logical failures over the true model's. Dots pool the seeds, with paired 95% intervals; "
        "ticks are single seeds.\nThe paper's methods (orange) were given the window nearest to "
        "the truth.",
        fontsize=7,
    )
    return figure, table.reset_index(drop=True)


def _pooled(seeds: pd.DataFrame) -> pd.DataFrame:
    """One row for each model. `excess_removed` is its share of the static model's excess."""
    table = summarise(seeds).set_index("model")
    by_model = seeds.groupby("model")
    table["seeds"] = by_model.size()
    table["seed_low"], table["seed_high"] = by_model["ratio"].min(), by_model["ratio"].max()
    table["coverage"] = by_model["coverage"].mean()
    table["windows"] = by_model["window"].agg(lambda w: " ".join(str(int(x)) for x in w.dropna()))
    harmed = "static" in table.index and table["ratio_low"]["static"] > _HARMED
    excess = table["ratio"] - 1
    table["excess_removed"] = 1 - excess / excess["static"] if harmed else np.nan
    return table.reset_index()


def _panel(ax: Axes, pooled: pd.DataFrame, seeds: pd.DataFrame, models: list[str]) -> None:
    ax.axvline(1, color=style.INK, linewidth=0.6)
    for row in pooled.to_dict("records"):
        model, ratio = row["model"], row["ratio"]
        y, colour = models.index(model), _COLOURS.get(model, style.PURPLE)
        singles = seeds["ratio"][seeds["model"] == model]
        ax.plot(singles, [y] * len(singles), "|", color=colour, alpha=0.6, markersize=7, mew=0.5)
        bars = [[ratio - row["ratio_low"]], [row["ratio_high"] - ratio]]
        ax.errorbar(ratio, y, xerr=bars, fmt="o", color=colour, capsize=0, markersize=3)
    ax.set_yticks(range(len(models)), [_LABELS.get(model, model) for model in models])
    ax.set_ylim(len(models) - 0.4, -0.6)
    ax.set_xlim(right=max(ax.get_xlim()[1], 1.1))
    ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=style.PALE, linewidth=0.4)
