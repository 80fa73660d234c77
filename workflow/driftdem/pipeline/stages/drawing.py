"""Save what a plot returns."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from driftdem.pipeline.stages.tables import write_csv, write_markdown
from driftdem.reporting.style import STYLE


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
