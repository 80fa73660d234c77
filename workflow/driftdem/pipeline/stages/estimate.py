"""Estimate each trial's rates from its events, as the command and the API do."""

from pathlib import Path
from typing import Any

from driftdem.estimation.estimate import estimate
from driftdem.pipeline.stages.stored import events_of, model_of
from driftdem.rates.file import save_rates


def run(
    out: Path, meta: dict[str, Any], *, events: list[str], trials: int, options: dict[str, Any]
) -> None:
    model = model_of(events)
    for trial in range(trials):
        rates = estimate(model, events_of(events, trial, model.num_detectors), **options)
        save_rates(rates, out / f"{trial}.parquet", meta)
