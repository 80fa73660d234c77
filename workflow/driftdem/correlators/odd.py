"""Counts of odd parity. Frames are transposed so that one word holds 64 times of a detector."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from driftdem.compiled import kernel

_intrinsic: Any = intrinsic  # its stubs do not know that the first argument is supplied
_U = np.uint64  # unsigned indices spare a test for wrap-around
_ONES = _U(2**64 - 1)
_TILE_BYTES = 1 << 19  # the transposed rows of a tile stay in the second-level cache


@_intrinsic
def popcount(context: Any, word: Any) -> Any:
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
            block[j, w] = _load(base + (at >> 3)) >> _U(at & 7)
            at += stride
    for frame in range(64 * inside, 64 * words):
        word = _U(0)
        at = bit + frame * stride
        if frame < frames:
            for k in range(min(8, len(row) - (at >> 3))):
                word |= _U(row[(at >> 3) + k]) << _U(8 * k)
        block[frame & 63, frame >> 6] = word >> _U(at & 7)


@kernel
def _transpose(block: np.ndarray) -> None:
    """Transpose, in place, the 64 by 64 bits of each column of `block`."""
    flat = block.reshape(-1)
    mask = _U(2**32 - 1)
    half = 32
    while half:
        shift, size = _U(half), half * block.shape[1]
        for at in range(0, len(flat), 2 * size):
            low, high = flat[at : at + size], flat[at + size : at + 2 * size]
            for i in range(size):
                swap = ((low[i] >> shift) ^ high[i]) & mask
                low[i] ^= swap << shift
                high[i] ^= swap
        half >>= 1
        mask ^= mask << _U(half)


@kernel
def _tally(
    rows: np.ndarray,
    start: int,
    stop: int,
    edges: np.ndarray,
    subsets: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Count the tile of frames [start, stop), which has one of `rows` for each bit of a frame."""
    words = rows.shape[1]
    stack = _aligned(subsets.shape[1] + 1, words)  # parities of the prefixes
    first_bin = np.searchsorted(edges, start, side="right") - 1
    one_bin = edges[first_bin + 1] >= stop
    for s in range(len(subsets)):
        size = _U(sizes[s])
        last, prefix = _U(subsets[s, size - _U(1)]), size - _U(1)
        odd = 0
        if one_bin and sizes[s + 1] <= sizes[s]:  # no later subset builds on it
            for w in range(words):
                odd += popcount(stack[prefix, w] ^ rows[last, w])
            out[first_bin, s] += odd
            continue
        for w in range(words):
            word = stack[prefix, w] ^ rows[last, w]
            stack[size, w] = word
            odd += popcount(word)
        # Every bin of the tile but the last is counted again, and the last gets the rest.
        b = first_bin
        while odd and edges[b + 1] < stop:
            low, high = max(edges[b] - start, 0), edges[b + 1] - start
            part = -popcount(stack[size, low >> 6] & ~(_ONES << _U(low & 63)))
            for w in range(_U(low >> 6), _U(high >> 6)):
                part += popcount(stack[size, w])
            part += popcount(stack[size, high >> 6] & ~(_ONES << _U(high & 63)))
            out[b, s] += part
            odd -= part
            b += 1
        out[b, s] += odd


@kernel
def count_odd(
    data: np.ndarray, offset: int, stride: int, *tallies: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> None:
    """Fill each tally (edges, subsets, out), from one reading of the frames.

    It adds to out[b, s] the frames in [edges[b], edges[b + 1]) where subset s has odd parity.
    Frame f of each row of `data` starts at bit `offset + f * stride`, and edges[0] is 0. Subsets
    are sorted lists of bits of a frame, padded with -1; each comes after its own prefix.
    """
    frames, span = tallies[0][0][-1], max([tally[1].max() for tally in tallies]) + 1
    sizes = [np.append((tally[1] >= 0).sum(axis=1), 0) for tally in tallies]
    group = 64 if offset % 8 == 0 and stride % 8 == 0 else 56  # bits that one load yields
    words = min(max(_TILE_BYTES // (8 * span), 32), 96) // 32 * 32  # four vectors at a time
    words = min(words, -(-frames // 64))
    rows = _aligned(span + 64, words)
    for row in data:
        for start in range(0, frames, 64 * words):
            stop = min(start + 64 * words, frames)
            for bit in range(0, span, group):
                block = rows[bit : bit + 64]
                _gather(row, offset + start * stride + bit, stride, stop - start, block)
                block[:, -(-(stop - start) // 64) :] = 0
                _transpose(block)
            for k, (edges, subsets, out) in enumerate(tallies):
                _tally(rows, start, stop, edges, subsets, sizes[k], out)
