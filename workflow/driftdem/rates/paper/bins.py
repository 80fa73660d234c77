"""The bins in which the paper's methods count."""

import numpy as np

from driftdem.correlators.counts import closure_of
from driftdem.correlators.frames import Frames


def choose_bin(frames: Frames, shots: int, method: str, window: int | None) -> int:
    """The finest bin that keeps the tables small, dividing the window if it can."""
    length, subsets = frames.length(shots), len(closure_of(frames).subsets)
    if method == "static":  # bins serve only to measure the variance
        return max(length // min(max(2**20 // subsets, 64), 256), 1)
    # Over shots, every bin costs the decoder a new graph.
    bins = 1024 if frames.axis == "shots" else max(2**19 // frames.structure.bulk, 1024)
    bin = -(-length // max(min(bins, 2**24 // subsets), 64))
    if window is None:
        return bin
    bin = min(max(min(bin, window // 8), -(-length * subsets // 2**24)), window)
    near = np.arange(-(-bin // 2), 2 * bin + 1)
    divisors = near[window % near == 0]
    return int(divisors[np.argmin(abs(np.log(divisors / bin)))]) if len(divisors) else bin
