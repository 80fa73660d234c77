"""Compiled bit counting. Frames are transposed so that one word holds 64 times of a detector."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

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


@njit(cache=True, nogil=True)
def _aligned(rows: int, words: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    spare = np.zeros(rows * words + 8, np.uint64)
    skip = -np.int64(spare.ctypes.data) % 64 // 8
    return spare[skip : skip + rows * words].reshape(rows, words)


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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
