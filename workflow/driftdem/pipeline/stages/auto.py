"""Estimate each trial's rates from its events, with nothing to tune."""

from pathlib import Path
from typing import Any

from driftdem.pipeline.stages.source import events_of, structure_of
from driftdem.rates.estimate import estimate
from driftdem.rates.file import save_rates


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    events: list[str],
    trials: int,
    pairs_only: bool,
    axis: str | None,
    causal: bool,
) -> None:
    structure = structure_of(events, pairs_only)
    for trial in range(trials):
        record = events_of(events, trial, structure)
        rates = estimate(structure, record, axis=axis, causal=causal)
        save_rates(rates, out / f"{trial}.parquet", meta)
