"""Draw one figure or table."""

import json
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from driftdem.errors import InputError
from driftdem.figures.runs import Run
from driftdem.files import plugin
from driftdem.pipeline.tables import write_csv, write_markdown
from driftdem.reporting.style import STYLE


def run(out: Path, meta: dict[str, Any], *, plot: str, runs: list[Any], options: str) -> None:
    """`plot` is a module of the catalogue, or a user's file."""
    given, keywords = [Run.of(run) for run in runs], json.loads(options)
    if plot.endswith(".py"):
        draw = plugin.function(plot, "draw", 1, keywords)
        with plugin.blamed(plot):
            save_drawing(lambda: _with_figure(draw(given, **keywords)), out)
    else:
        save_drawing(lambda: import_module(plot).draw(given, **keywords), out)


def save_drawing(draw: Callable[[], Any], out: Path) -> None:
    """Call `draw` in the house style, and write its figure, its table or both."""
    matplotlib.rcdefaults()  # a user's matplotlibrc is in no key
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        drawn = draw()
        if isinstance(drawn, pd.DataFrame):
            write_csv(drawn, out / "plot.csv")
            write_markdown(drawn, out / "plot.md")
            return
        figure, table = drawn if isinstance(drawn, tuple) else (drawn, None)
        figure.savefig(out / "plot.png", dpi=200)
        figure.set_layout_engine("none")  # it is laid out, which takes as long as drawing it
        figure.savefig(out / "plot.pdf", metadata={"CreationDate": None})
    if table is not None:
        write_csv(table, out / "plot.csv")


def _with_figure(drawn: Any) -> tuple[Figure, pd.DataFrame]:
    """The plan names a user's plot's files before it runs, so it always has a table."""
    match drawn:
        case Figure():
            return drawn, pd.DataFrame()
        case (Figure() as figure, pd.DataFrame() as table):
            return figure, table
    raise InputError(f"draw returned {drawn!r:.60}, not a Figure or a Figure and a DataFrame")
