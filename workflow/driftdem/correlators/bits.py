"""Compiled bit counting for the checks, on words that hold one detector at many times."""

import numpy as np

from driftdem.compiled import kernel
from driftdem.correlators.odd import popcount


def transpose(rows: np.ndarray, size: int) -> np.ndarray:
    """Packed rows of `size` bits as uint32[batches, size], with one bit for each of 32 rows."""
    padded = np.zeros((len(rows), -(-size // 64) * 8), np.uint8)
    padded[:, : rows.shape[1]] = rows
    words = np.zeros((-(-len(rows) // 32), size), np.uint32)
    _scatter(padded.view(np.uint64), words)
    return words


@kernel
def _scatter(rows: np.ndarray, words: np.ndarray) -> None:
    """Most bits are clear, so only the others are visited."""
    for r in range(len(rows)):
        for k in range(rows.shape[1]):
            bits = rows[r, k]
            while bits:
                rest = bits & (bits - np.uint64(1))
                place = 64 * k + popcount((bits ^ rest) - np.uint64(1))
                if place < words.shape[1]:
                    words[r >> 5, place] |= np.uint32(1 << (r & 31))
                bits = rest


def count_agreements(
    changed: np.ndarray, bits: np.ndarray, side: np.ndarray, blocks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Count the pairs of windows in which two detectors both changed.

    out[0] is their number, out[1] the excess of those that changed alike, and out[2] its squares
    summed over `blocks`. The second result is each block's excess, on either side.

    Row t * sites + i of `changed` and `bits` is site i in cycle t. Its pair with site j, `lag`
    cycles later, adds to out[:, side[t, lag, i, j], lag, i, j] if that side is 0 or 1.
    """
    out, totals = np.zeros((3, 2, *side.shape[1:])), np.zeros((2, blocks), np.int64)
    _agreements(changed, bits, side, out, totals, np.zeros_like(totals))
    return out, totals


@kernel
def _agreements(
    changed: np.ndarray,
    bits: np.ndarray,
    side: np.ndarray,
    out: np.ndarray,
    totals: np.ndarray,
    excess: np.ndarray,
) -> None:
    cycles, lags, sites, _ = side.shape
    blocks = totals.shape[1]
    words = changed.shape[1] // blocks
    for lag in range(lags):
        for i in range(sites):
            for j in range(sites):
                for t in range(cycles - lag):
                    k, a, b = side[t, lag, i, j], t * sites + i, (t + lag) * sites + j
                    if k > 1:
                        continue
                    number = 0
                    for block in range(blocks):
                        both = unlike = 0
                        for w in range(np.uint64(block * words), np.uint64((block + 1) * words)):
                            together = changed[a, w] & changed[b, w]
                            both += popcount(together)
                            unlike += popcount(together & (bits[a, w] ^ bits[b, w]))
                        number += both
                        excess[k, block] += both - 2 * unlike
                    out[0, k, lag, i, j] += number
                for k in range(2):
                    for block in range(blocks):
                        out[1, k, lag, i, j] += excess[k, block]
                        out[2, k, lag, i, j] += excess[k, block] * excess[k, block]
                        totals[k, block] += excess[k, block]
                        excess[k, block] = 0


@kernel
def count_subsets(bits: np.ndarray, copies: np.ndarray, blocks: int) -> np.ndarray:
    """odd[block, mask]: how often each subset of some rows is odd, over all their `copies`.

    `bits` is [2 windows of a pair, rows, words].
    """
    size, words = copies.shape[1], bits.shape[2] // blocks
    odd = np.zeros((blocks, 1 << size), np.int64)
    parity = np.empty(bits.shape[2], np.uint64)
    for window in bits:
        for copy in copies:
            parity[:] = 0
            for step in range(1, 1 << size):  # in Gray's order, one row changes at a time
                row = window[copy[popcount(np.uint64((step & -step) - 1))]]
                for block in range(blocks):
                    total = 0
                    for w in range(np.uint64(block * words), np.uint64((block + 1) * words)):
                        parity[w] ^= row[w]
                        total += popcount(parity[w])
                    odd[block, step ^ (step >> 1)] += total
    return odd
