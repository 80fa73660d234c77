"""Write what the command of the same name would, from the first trial's estimate."""

import json
from pathlib import Path
from typing import Any

from driftdem.errors import InputError, prefixed
from driftdem.files.models import read_circuit
from driftdem.rates.file import load_rates, rates_or_circuit, save_rates
from driftdem.rates.table import Rates


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    rates: str,
    kind: str,
    shot: int | None = None,
    decoder: str = "matching",
    other: str = "",
) -> None:
    """`other` is the file to transfer to, or to compare with. Each kind imports what it needs."""
    model = load_rates(Path(rates, "0.parquet"))
    if kind != "circuit" and not model.info.get("has_stderr", True):
        raise InputError(
            f"{model.info['file']}: returns no standard errors, which the export `{kind}` needs"
        )
    if kind == "transfer":
        from driftdem.chip.transfer import transfer

        with prefixed(f"{other}: "):
            save_rates(transfer([model], read_circuit(other)), out / kind, meta)
    else:
        text = _text(model, kind, shot, decoder, other)
        (out / kind).write_text(text, encoding="utf-8", newline="\n")


def _text(rates: Rates, kind: str, shot: int | None, decoder: str, other: str) -> str:
    if kind == "report":
        from driftdem.reporting.page import report

        return report(rates)
    if kind == "circuit":
        from driftdem.diagnosis.circuit import fitted_text

        return fitted_text(rates, shot)
    if kind == "budget":
        from driftdem.logical.budget import budget

        result = budget(rates, decoder=decoder)
    elif kind == "compare":
        from driftdem.logical.compare import compare

        result = compare(rates, rates_or_circuit(other), decoder=decoder)
    else:
        from driftdem.diagnosis.findings import findings

        result = findings(rates)
    return json.dumps(result, indent=2) + "\n"
