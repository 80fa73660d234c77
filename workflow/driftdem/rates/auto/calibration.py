"""The bias of belief propagation, measured on events drawn from the fitted model."""

import numpy as np

from driftdem.correlators.frames import Chunk
from driftdem.rates.tracker.carriers import Carriers
from driftdem.rates.tracker.graph import propagate
from driftdem.structure.algebra import attenuation

_BATCH_BITS = 1 << 22
_WORK = 10**8  # edges times frames that are always affordable
_UNEVEN = 1.3  # ratio of the noisy times' errors to the quiet times'
_TRUSTED = 250  # errors drawn, at which a measured bias is half believed


def measure_bias(
    carriers: Carriers, p: np.ndarray, samples: np.ndarray, sharp: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factor by which posterior counts are off, as [edges, bins], and its variance by edge.

    Loops in the graph make it up to a tenth, and more so the noisier the chip. If the chip as a
    whole drifts, it is measured for the quiet and the noisy times, and interpolated.
    """
    load = p.sum(axis=0)
    noisy = load > np.average(load, weights=samples)
    parts = [samples * ~noisy, samples * noisy]
    loads = [load @ n / max(n.sum(), 1) for n in parts]
    if not min(loads) or loads[1] < _UNEVEN * loads[0]:
        bias, variance = _simulate(carriers, p @ samples / samples.sum(), sharp, samples.sum())
        return bias[:, None], variance
    (low, variance), (high, _) = (
        _simulate(carriers, p @ n / n.sum(), sharp, n.sum()) for n in parts
    )
    between = np.clip((load - loads[0]) / (loads[1] - loads[0]), -0.5, 1.5)
    return low[:, None] + np.outer(high - low, between), variance * parts[0].sum() / samples.sum()


def _simulate(
    carriers: Carriers, p: np.ndarray, sharp: np.ndarray, recorded: int
) -> tuple[np.ndarray, np.ndarray]:
    """Enough frames are drawn to add little to the noise of `recorded` frames."""
    ends, width = carriers.ends, len(carriers.signs)
    if (ends[:, 1] < 0).all():
        return np.ones(len(p)), np.zeros(len(p))
    wanted = max(min(4 * recorded, _WORK // len(p)), recorded // 2, 1)
    rng = np.random.default_rng(0)
    total, squares, excess = np.zeros((1, len(p))), np.zeros(len(p)), np.zeros(len(p))
    rate = attenuation(p) / 2  # a Poisson number of flips at this rate is odd with probability p
    batch = min(max(int(_BATCH_BITS / (width + 8 * rate.sum())), 256), wanted)
    frames = 0
    while frames < wanted:
        drawn = rng.poisson(rate * batch)
        detectors = np.repeat(ends, drawn, axis=0)
        flips = (detectors + width * rng.integers(batch, size=(len(detectors), 1)))[detectors >= 0]
        bits = np.zeros(batch * width + ends.max(), np.uint8)
        np.add.at(bits, flips, np.uint8(1))
        chunk = Chunk.of(np.packbits(bits & 1, bitorder="little")[None], 0, width, 0, batch)
        signs, rows = np.ones(width, np.float32), p[None].astype(np.float32)
        propagate(*chunk[:3], signs, np.array([0, batch]), ends, rows, total, squares)
        excess += drawn - rate * batch
        frames += batch
    expected = p * frames
    bias = (total[0] - sharp * excess - expected) / (expected + _TRUSTED)
    return 1 + bias, sharp * (1 - sharp) / (expected + _TRUSTED)
