"""Write what the command of the same name would, from the first trial's estimate."""

import json
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.rates.file import load_rates
from driftdem.rates.table import Rates


def run(out: Path, meta: dict[str, Any], *, rates: str, kind: str, shot: int | None) -> None:
    model = load_rates(Path(rates, "0.parquet"))
    if kind != "circuit" and not model.info.get("has_stderr", True):
        raise InputError(
            f"{model.info['file']}: returns no standard errors, which the export `{kind}` needs"
        )
    text = _text(model, kind, shot)
    (out / kind).write_text(text, encoding="utf-8", newline="\n")


def _text(rates: Rates, kind: str, shot: int | None) -> str:
    """Each kind imports only what it needs."""
    if kind == "report":
        from driftdem.reporting.page import report

        return report(rates)
    if kind == "circuit":
        from driftdem.diagnosis.circuit import fitted_text

        return fitted_text(rates, shot)
    if kind == "budget":
        from driftdem.logical.budget import budget

        return json.dumps(budget(rates), indent=2) + "\n"
    from driftdem.diagnosis.findings import findings

    return json.dumps(findings(rates), indent=2) + "\n"
