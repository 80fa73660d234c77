"""Compiled bit counting. Frames are transposed so that one word holds 64 times of a detector."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from driftdem.compiled import kernel

_intrinsic: Any = intrinsic  # its stubs do not know that the first argument is supplied
_ONES = np.uint64(2**64 - 1)
_TILE_BYTES = 1 << 19  # the transposed rows of a tile stay in the second-level cache


@_intrinsic
def _popcount(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@_intrinsic
def _load(context: Any, address: Any) -> Any:
    """Eight bytes from any address."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], ir.IntType(64).as_pointer()), align=1)

    return types.uint64(types.int64), generate


@kernel
def _aligned(rows: int, words: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    spare = np.zeros(rows * words + 8, np.uint64)
    skip = -np.int64(spare.ctypes.data) % 64 // 8
    return spare[skip : skip + rows * words].reshape(rows, words)


@kernel
def _gather(row: np.ndarray, bit: int, stride: int, frames: int, block: np.ndarray) -> None:
    """block[j, w] = the bits of frame 64w + j from `bit` on; zero past the last frame."""
    base = np.int64(row.ctypes.data)
    words = -(-frames // 64)
    inside = min(frames, max((8 * (len(row) - 8) - bit) // stride + 1, 0)) // 64
    for w in range(inside):
        at = bit + 64 * w * stride
        for j in range(64):
            block[j, w] = _load(base + (at >> 3)) >> np.uint64(at & 7)
            at += stride
    for frame in range(64 * inside, 64 * words):
        word = np.uint64(0)
        at = bit + frame * stride
        if frame < frames:
            for k in range(min(8, len(row) - (at >> 3))):
                word |= np.uint64(row[(at >> 3) + k]) << np.uint64(8 * k)
        block[frame & 63, frame >> 6] = word >> np.uint64(at & 7)


@kernel
def _transpose(block: np.ndarray) -> None:
    """Transpose, in place, the 64 by 64 bits of each column of `block`."""
    flat = block.reshape(-1)
    mask = np.uint64(2**32 - 1)
    half = 32
    while half:
        shift, size = np.uint64(half), half * block.shape[1]
        for at in range(0, len(flat), 2 * size):
            low, high = flat[at : at + size], flat[at + size : at + 2 * size]
            for i in range(size):
                swap = ((low[i] >> shift) ^ high[i]) & mask
                low[i] ^= swap << shift
                high[i] ^= swap
        half >>= 1
        mask ^= mask << np.uint64(half)


@kernel
def count_odd(
    data: np.ndarray,
    offset: int,
    stride: int,
    edges: np.ndarray,
    subsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to out[b, s] the frames in [edges[b], edges[b + 1]) where subset s has odd parity.

    Frame f of each row of `data` starts at bit `offset + f * stride`, and edges[0] is 0. Subsets
    are sorted lists of bits of a frame, padded with -1; each comes after its own prefix.
    """
    frames, span = edges[-1], subsets.max() + 1
    group = 64 if offset % 8 == 0 and stride % 8 == 0 else 56  # bits that one load yields
    words = min(max(_TILE_BYTES // (8 * span), 32), 96) // 32 * 32  # four vectors at a time
    words = min(words, -(-frames // 64))
    rows = _aligned(span + 64, words)
    stack = _aligned(subsets.shape[1] + 1, words)  # parities of the prefixes
    sizes = (subsets >= 0).sum(axis=1)
    leaf = np.append(sizes[1:] <= sizes[:-1], True)  # no later subset builds on it
    for row in data:
        first_bin = 0
        for start in range(0, frames, 64 * words):
            stop = min(start + 64 * words, frames)
            for bit in range(0, span, group):
                block = rows[bit : bit + 64]
                _gather(row, offset + start * stride + bit, stride, stop - start, block)
                block[:, -(-(stop - start) // 64) :] = 0
                _transpose(block)
            while edges[first_bin + 1] <= start:
                first_bin += 1
            for s in range(len(subsets)):
                size = sizes[s]
                last = subsets[s, size - 1]
                odd = 0
                if leaf[s] and edges[first_bin + 1] >= stop:
                    for w in range(words):
                        odd += _popcount(stack[size - 1, w] ^ rows[last, w])
                    out[first_bin, s] += odd
                    continue
                for w in range(words):
                    word = stack[size - 1, w] ^ rows[last, w]
                    stack[size, w] = word
                    odd += _popcount(word)
                # Every bin of the tile but the last is counted again, and the last gets the rest.
                b = first_bin
                while odd and edges[b + 1] < stop:
                    low, high = max(edges[b] - start, 0), edges[b + 1] - start
                    part = -_popcount(stack[size, low >> 6] & ~(_ONES << np.uint64(low & 63)))
                    for w in range(np.uint64(low >> 6), np.uint64(high >> 6)):
                        part += _popcount(stack[size, w])
                    part += _popcount(stack[size, high >> 6] & ~(_ONES << np.uint64(high & 63)))
                    out[b, s] += part
                    odd -= part
                    b += 1
                out[b, s] += odd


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
                place = 64 * k + _popcount((bits ^ rest) - np.uint64(1))
                if place < words.shape[1]:
                    words[r >> 5, place] |= np.uint32(1 << (r & 31))
                bits = rest


@kernel
def count_agreements(
    changed: np.ndarray, bits: np.ndarray, side: np.ndarray, blocks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of the couples of tiles in which two detectors both changed: their number, the excess of
    those that changed alike, and its squares summed over `blocks`; then each block's excess.

    Row t * sites + i of `changed` and `bits` is site i in cycle t. Its pair with site j, `lag`
    cycles later, adds to out[:, side[t, lag, i, j], lag, i, j] if that side is 0 or 1.
    """
    cycles, lags, sites, _ = side.shape
    out = np.zeros((3, 2, lags, sites, sites))
    totals = np.zeros((2, blocks), np.int64)
    words = changed.shape[1] // blocks
    excess = np.zeros((2, blocks), np.int64)
    for lag in range(lags):
        for i in range(sites):
            for j in range(sites):
                excess[:] = 0
                for t in range(cycles - lag):
                    k, a, b = side[t, lag, i, j], t * sites + i, (t + lag) * sites + j
                    if k > 1:
                        continue
                    number = 0
                    for block in range(blocks):
                        both = unlike = 0
                        for w in range(np.uint64(block * words), np.uint64((block + 1) * words)):
                            together = changed[a, w] & changed[b, w]
                            both += _popcount(together)
                            unlike += _popcount(together & (bits[a, w] ^ bits[b, w]))
                        number += both
                        excess[k, block] += both - 2 * unlike
                    out[0, k, lag, i, j] += number
                for k in range(2):
                    for block in range(blocks):
                        out[1, k, lag, i, j] += excess[k, block]
                        out[2, k, lag, i, j] += excess[k, block] ** 2
                        totals[k, block] += excess[k, block]
    return out, totals


@kernel
def count_weights(bits: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each bit of a row, in how many of these `rows` it is set."""
    weights = np.zeros(64 * bits.shape[1], np.int64)
    for row in rows:
        for w in range(bits.shape[1]):
            word = bits[row, w]
            while word:
                rest = word & (word - np.uint64(1))
                weights[64 * w + _popcount((word ^ rest) - np.uint64(1))] += 1
                word = rest
    return weights


@kernel
def count_subsets(bits: np.ndarray, copies: np.ndarray, blocks: int) -> np.ndarray:
    """odd[block, mask]: how often each subset of some rows is odd, over all their `copies`.

    `bits` is [tiles of a couple, rows, words].
    """
    size, words = copies.shape[1], bits.shape[2] // blocks
    odd = np.zeros((blocks, 1 << size), np.int64)
    parity = np.empty(bits.shape[2], np.uint64)
    for tile in bits:
        for copy in copies:
            parity[:] = 0
            for step in range(1, 1 << size):  # in Gray's order, one row changes at a time
                row = tile[copy[_popcount(np.uint64((step & -step) - 1))]]
                for block in range(blocks):
                    total = 0
                    for w in range(np.uint64(block * words), np.uint64((block + 1) * words)):
                        parity[w] ^= row[w]
                        total += _popcount(parity[w])
                    odd[block, step ^ (step >> 1)] += total
    return odd
