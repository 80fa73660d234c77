"""Test the first trial's estimate for drift."""

import json
from pathlib import Path
from typing import Any

from driftdem.diagnosis.findings import findings
from driftdem.rates.file import load_rates


def run(out: Path, meta: dict[str, Any], *, rates: str) -> None:
    found = findings(load_rates(Path(rates, "0.parquet")))
    (out / "findings.json").write_text(json.dumps(found, indent=2) + "\n", newline="\n")
