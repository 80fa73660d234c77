"""Score the suite's methods on one history of one case."""

from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from driftdem.estimation.estimate import from_events
from driftdem.estimation.own import OwnMethod
from driftdem.events.record import Events
from driftdem.files import parquet
from driftdem.rates.table import Rates
from driftdem.simulate.signals.spec import Trace
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter
from driftdem.suite.score import run_case


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    case: str,
    seed: int,
    methods: list[str],
    own: list[Any],
    trace: Any,
) -> None:
    """`own` are the names and settings of the user's estimators."""
    estimators = {name: partial(_estimate, settings) for name, settings in own}
    trace = trace and Trace.model_validate(trace)
    scores = run_case(case, seed, methods, trace=trace, own=estimators)
    table = pa.Table.from_pandas(scores, preserve_index=False)
    parquet.write(out / "scores.parquet", "suite scores", table, meta)


def _estimate(settings: dict[str, Any], structure: Structure, events: Events) -> Rates:
    record = None
    if settings["events"]:
        record = DemWriter(structure).dem(Snapshot.constant(structure, structure.prior)), events
    method = OwnMethod(file=settings["file"], arguments=settings["options"], record=record)
    screened = {key: settings[key] for key in ("pairs_only", "discover")}
    return from_events(method, structure, events, axis="rounds", **screened)
