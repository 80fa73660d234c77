"""Check each trial's record, and count its parities in time bins."""

from pathlib import Path
from typing import Any

from driftdem.correlators.counts import count
from driftdem.errors import collected_warnings
from driftdem.estimation.methods import Method
from driftdem.estimation.screening import screen, with_pairs
from driftdem.pipeline.store.correlators import Correlators, save_correlators
from driftdem.pipeline.store.events import events_of, model_of
from driftdem.structure.find import find_structure


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    events: list[str],
    trials: int,
    bin: int | None,
    size: int,
    screened: dict[str, Any],
) -> None:
    """Bins of `size`. `bin` is the config's own, and `screened` goes to `screen`.

    The warnings are stored, and raised by each estimate that is made from these counts.
    """
    structure = find_structure(model_of(events))
    for trial in range(trials):
        given = events_of(events, trial, structure.num_detectors)
        with collected_warnings() as found:
            screening, record = screen(structure, given, **screened)
            screening = with_pairs(screening, screening.timeline.structure, record)
        timeline = screening.timeline
        # Sorted shots have no time, so every method gives way to the static one.
        own = (
            size if screening.ordered else Method("static", bin=bin).bin_for(timeline, given.shots)
        )
        counts = count(timeline.structure, record, timeline.axis, own)
        stored = Correlators(counts, screening, found)
        save_correlators(stored, out / f"{trial}.parquet", meta, whole_table=bin is not None)
