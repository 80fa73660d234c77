"""Count each trial's correlators once, for every window and method."""

from pathlib import Path
from typing import Any

from driftdem.correlators.counts import closure_of, count
from driftdem.correlators.file import save_counts
from driftdem.correlators.frames import Frames, choose_axis
from driftdem.pipeline.stages.source import events_of, structure_of
from driftdem.rates.screening import check_record

_MOST_BINS = {"rounds": 10_000, "shots": 2_000}  # over shots, each bin costs the decoder a graph
_MOST_COUNTS = 2**24


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    events: list[str],
    trials: int,
    pairs_only: bool,
    axis: str | None,
    bin: int | None,
) -> None:
    structure = structure_of(events, pairs_only)
    for trial in range(trials):
        record = events_of(events, trial, structure)
        frames = Frames(structure, axis or choose_axis(structure, record.shots))
        counts = count(structure, record, frames.axis, bin or _round_bin(frames, record.shots))
        if trial == 0:
            check_record(structure, record)
        save_counts(counts, out / f"{trial}.parquet", meta)


def _round_bin(frames: Frames, shots: int) -> int:
    """A bin that divides round windows, yet depends on none, so that a sweep counts once."""
    most = min(_MOST_BINS[frames.axis], max(_MOST_COUNTS // len(closure_of(frames).subsets), 64))
    sizes = (digit * 10**power for power in range(20) for digit in (1, 5))
    return next(size for size in sizes if size * most >= frames.length(shots))
