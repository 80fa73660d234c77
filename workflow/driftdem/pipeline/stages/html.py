"""Write the HTML report of the first trial's estimate."""

from pathlib import Path
from typing import Any

from driftdem.rates.file import load_rates
from driftdem.reporting.page import report


def run(out: Path, meta: dict[str, Any], *, rates: str) -> None:
    page = report(load_rates(Path(rates, "0.parquet")))
    (out / "report.html").write_text(page, encoding="utf-8", newline="\n")
