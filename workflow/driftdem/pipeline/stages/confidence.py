"""Give each shot of the first trial the probability that it is decoded wrongly."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from driftdem.decoding.predict import predict
from driftdem.decoding.selection import post_selection
from driftdem.pipeline.store.events import events_of
from driftdem.pipeline.tables import write_csv
from driftdem.rates.file import load_rates


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    events: list[str],
    rates: str,
    decoder: str,
    shot: int | None,
) -> None:
    """With the true flips, also the failures that are left when only the surest shots are kept."""
    model = load_rates(Path(rates, "0.parquet"))
    record = events_of(events, 0, model.structure.num_detectors)
    predicted, p_wrong = predict(model, record, decoder=decoder, shot=shot, return_confidence=True)
    np.savetxt(out / "confidence", p_wrong, "%.6g")
    flips = Path(events[0], "flips.npy")
    rows = post_selection(predicted, np.load(flips), p_wrong) if flips.exists() else []
    write_csv(pd.DataFrame(rows), out / "selection")
