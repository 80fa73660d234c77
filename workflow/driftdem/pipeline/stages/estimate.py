"""Estimate each trial's rates, as the command and the API do."""

from pathlib import Path
from typing import Any

from driftdem.estimation.estimate import estimate, from_counts, from_events
from driftdem.estimation.methods import Method
from driftdem.estimation.own import OwnMethod
from driftdem.pipeline.store.correlators import load_correlators
from driftdem.pipeline.store.events import events_of, model_of
from driftdem.rates.file import load_rates, save_rates

_SCREENED = ("axis", "pairs_only", "discover", "post_selected")


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    trials: int,
    options: dict[str, Any],
    events: list[str] | None = None,
    correlators: str | None = None,
) -> None:
    """From the `correlators` if there are any, and else from the shards of `events`.

    `options` are those of `driftdem.estimate`, or those of a user's estimator.
    """
    settings = dict(options)
    screened = {key: settings.pop(key) for key in _SCREENED if key in options}
    if "prior" in options:
        options = {**options, "prior": [load_rates(path) for path in options["prior"]] or None}
    model = model_of(events) if events else None
    for trial in range(trials):
        record = None
        if events and model is not None:
            record = model, events_of(events, trial, model.num_detectors)
        if correlators:
            stored = load_correlators(Path(correlators, f"{trial}.parquet"))
            rates = from_counts(_method(record, **settings), *stored)
        else:
            assert record is not None
            if settings["method"] == "python":
                rates = from_events(_method(record, **settings), *record, **screened)
            else:
                rates = estimate(*record, **options)
        save_rates(rates, out / f"{trial}.parquet", meta)


def _method(record: Any, *, method: str, bin: int | None, **options: Any) -> Method:
    if method != "python":
        return Method(method, bin=bin, options=options)
    shown = record if options["events"] else None
    return OwnMethod(bin=bin, file=options["file"], arguments=options["options"], record=shown)
