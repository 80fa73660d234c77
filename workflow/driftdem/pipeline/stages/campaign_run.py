"""Decode and diagnose one run of a campaign."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from driftdem.campaign.analysis import analyse
from driftdem.pipeline.store.events import events_of
from driftdem.rates.file import load_rates


def run(out: Path, meta: dict[str, Any], *, record: str, rates: str, decoder: str) -> None:
    model = load_rates(Path(rates, "0.parquet"))
    events = events_of([record], 0, model.structure.num_detectors)
    flips = np.load(path) if (path := Path(record, "flips.npy")).exists() else None
    (out / "run.json").write_text(json.dumps(analyse(model, events, flips, decoder)))
