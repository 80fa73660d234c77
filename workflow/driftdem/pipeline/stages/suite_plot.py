"""Draw the suite's comparison."""

from pathlib import Path
from typing import Any

import pandas as pd

from driftdem.figures.suite import plot
from driftdem.files import parquet
from driftdem.pipeline.stages.plot import save_drawing


def run(out: Path, meta: dict[str, Any], *, scores: list[str]) -> None:
    tables = [parquet.read(Path(entry, "scores.parquet"), "suite scores").table for entry in scores]
    rows = pd.concat([table.to_pandas() for table in tables], ignore_index=True)
    save_drawing(lambda: plot(rows), out)
