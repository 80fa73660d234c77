"""Estimate each trial's rates from its counts, by one of the paper's methods."""

from importlib import import_module
from pathlib import Path
from typing import Any

from driftdem.correlators.file import load_counts
from driftdem.rates.file import save_rates


def run(
    out: Path, meta: dict[str, Any], *, counts: str, trials: int, method: str, options: Any
) -> None:
    # Imported by name, so that a change to one method leaves the keys of the others alone.
    estimator = getattr(import_module(f"driftdem.rates.paper.{method}"), method)
    for name in (f"{trial}.parquet" for trial in range(trials)):
        save_rates(estimator(load_counts(Path(counts, name)), **options), out / name, meta)
