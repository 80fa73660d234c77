"""Write the HTML report of the first trial's estimate."""

from pathlib import Path
from typing import Any

from driftdem.figures.report.page import report
from driftdem.rates.file import load_rates


def run(out: Path, meta: dict[str, Any], *, rates: str) -> None:
    page = report(load_rates(Path(rates, "0.parquet")))
    (out / "report.html").write_text(page, encoding="utf-8", newline="\n")
