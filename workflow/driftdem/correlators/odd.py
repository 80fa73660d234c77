"""Counts of odd parity. Events are transposed so that one word holds 64 times of a detector."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from driftdem.compiled import kernel

_intrinsic: Any = intrinsic  # its stubs do not know that the first argument is supplied
_U = np.uint64  # unsigned indices spare a test for wrap-around
_ONES = _U(2**64 - 1)
_BATCH_BYTES = 1 << 19  # the transposed rows of a batch stay in the second-level cache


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
def _gather(row: np.ndarray, bit: int, stride: int, steps: int, block: np.ndarray) -> None:
    """block[j, w] = the bits of step 64w + j from `bit` on; zero past the last step."""
    base = np.int64(row.ctypes.data)
    inside = min(steps, max((8 * (len(row) - 8) - bit) // stride + 1, 0)) // 64
    for w in range(inside):
        at = bit + 64 * w * stride
        for j in range(64):
            block[j, w] = _load(base + (at >> 3)) >> _U(at & 7)
            at += stride
    for step in range(64 * inside, 64 * block.shape[1]):
        word = _U(0)
        at = bit + step * stride
        if step < steps:
            for k in range(min(8, len(row) - (at >> 3))):
                word |= _U(row[(at >> 3) + k]) << _U(8 * k)
        block[step & 63, step >> 6] = word >> _U(at & 7)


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
    stack: np.ndarray,
    start: int,
    stop: int,
    edges: np.ndarray,
    subsets: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Count the time steps [start, stop), which have one of `rows` for each bit of a step.

    Row k of `stack` takes the parity of a subset's first k bits, so row 0 stays zero.
    """
    words = rows.shape[1]
    first_bin, beyond = 0, len(edges) - 1
    while beyond - first_bin > 1:  # bisection: np.searchsorted is slow to compile
        middle = (first_bin + beyond) // 2
        if edges[middle] <= start:
            first_bin = middle
        else:
            beyond = middle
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
        # Every bin of the batch but the last is counted again, and the last gets the rest.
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
def _count(
    data: np.ndarray,
    offset: int,
    stride: int,
    span: int,
    tallies: tuple[tuple[np.ndarray, ...], ...],
    rows: np.ndarray,
    stack: np.ndarray,
) -> None:
    """Transpose the first `span` bits of each time step into `rows`, a batch of steps at a time."""
    steps, words = tallies[0][0][-1], rows.shape[1]
    group = 64 if offset % 8 == 0 and stride % 8 == 0 else 56  # bits that one load yields
    for r in range(len(data)):
        for start in range(0, steps, 64 * words):
            stop = min(start + 64 * words, steps)
            for bit in range(0, span, group):
                block = rows[bit : bit + 64]
                _gather(data[r], offset + start * stride + bit, stride, stop - start, block)
                _transpose(block)
            for edges, subsets, sizes, out in tallies:
                _tally(rows, stack, start, stop, edges, subsets, sizes, out)


def count_odd(
    data: np.ndarray, offset: int, stride: int, *tallies: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> None:
    """Fill each tally (edges, subsets, out), from one reading of the data.

    It adds to out[b, s] the time steps in [edges[b], edges[b + 1]) where subset s has odd parity.
    Step t of each row of `data` starts at bit `offset + t * stride`, and edges[0] is 0. Subsets
    are sorted lists of bits of a step, padded with -1; each comes after its own prefix.
    """
    span = max(int(subsets.max()) for _, subsets, _ in tallies) + 1
    words = min(max(_BATCH_BYTES // (8 * span), 32), 96) // 32 * 32  # four vectors at a time
    words = min(words, -(-int(tallies[0][0][-1]) // 64))
    sized = tuple(
        (edges, subsets, np.append(np.count_nonzero(subsets >= 0, axis=1), 0), out)
        for edges, subsets, out in tallies
    )
    stack = _aligned(max(subsets.shape[1] for _, subsets, _ in tallies) + 1, words)
    _count(data, offset, stride, span, sized, _aligned(span + 64, words), stack)


def _aligned(rows: int, words: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    spare = np.zeros(rows * words + 8, np.uint64)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * words].reshape(rows, words)
