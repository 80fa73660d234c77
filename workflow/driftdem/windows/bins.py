"""The bins in which the paper's methods count. A table of counts has bins times correlators."""

from dataclasses import replace

import numpy as np

from driftdem.correlators.counts import Counts, closure_of
from driftdem.correlators.timeline import Timeline

_STATIC_BINS, _STATIC_COUNTS = 256, 1 << 20  # they serve only to measure the variance
_BINS, _COUNTS = 1024, 1 << 24  # over shots, every bin costs the decoder a new graph
_RATES = 1 << 19  # over rounds a small model may have more bins, up to so many rates
_ENOUGH_BINS = 64  # give a variance to about a quarter, and are worth a larger table
_MOST_COUNTS = 1 << 26  # but not one of more than 0.5 GB with its prefix sums,
_FEWEST_BINS = 4  # while that leaves second differences to take
_PER_WINDOW = 8


def choose_bin(timeline: Timeline, shots: int, method: str, window: int | None) -> int:
    """The finest bin that keeps the tables small, dividing the window if it can."""
    length, subsets = timeline.length(shots), len(closure_of(timeline).subsets)
    finest = -(-length // max(_MOST_COUNTS // subsets, _FEWEST_BINS))
    if method == "static":
        bins = min(max(_STATIC_COUNTS // subsets, _ENOUGH_BINS), _STATIC_BINS)
        return max(length // bins, finest)
    bins = _BINS if timeline.axis == "shots" else max(_RATES // timeline.structure.bulk, _BINS)
    bin = max(-(-length // max(min(bins, _COUNTS // subsets), _ENOUGH_BINS)), finest)
    if window is None:
        return bin
    bin = min(max(min(bin, window // _PER_WINDOW), -(-length * subsets // _COUNTS)), window)
    near = np.arange(-(-bin // 2), 2 * bin + 1)
    divisors = near[window % near == 0]
    return int(divisors[np.argmin(abs(np.log(divisors / bin)))]) if len(divisors) else bin


def coarsened(counts: Counts, bin: int) -> Counts:
    """The counts in bins of `bin`, which is a multiple of theirs."""
    factor, rest = divmod(bin, counts.bin)
    if rest:
        raise ValueError(f"bins of {counts.bin} do not add up to bins of {bin}")
    if factor == 1:
        return counts
    starts = np.arange(0, len(counts.samples), factor)
    samples, odd = (np.add.reduceat(x, starts) for x in (counts.samples, counts.odd))
    return replace(counts, bin=bin, samples=samples, odd=odd)


def subset_labels(counts: Counts) -> list[str]:
    """The detectors of each column of `counts.odd`; over rounds, in the loop's first cycle."""
    timeline = Timeline(counts.structure, counts.axis)
    subsets = closure_of(timeline).subsets
    return counts.structure.labels_of(np.where(subsets < 0, -1, subsets + timeline.origin))
