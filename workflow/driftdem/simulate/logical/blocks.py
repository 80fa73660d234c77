"""Decode short memory experiments, each with the model of its own time."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from driftdem.decoding.decoders import compiler
from driftdem.dem.graph import LEAST
from driftdem.simulate.sampling import Sampler, share, stim_seed
from driftdem.structure.snapshot import Snapshot

Model = Callable[[int], Snapshot]  # the start of a block to its probabilities

_BATCH_CYCLES = 2**21  # shots times cycles that share a seed
_EVENTS, _JITTER = range(2)  # separate streams of random numbers
_SCHEMA = pa.schema(
    [(name, pa.int64()) for name in ("block", "start", "cycles", "observables", "shots")]
    + [("shared", pa.bool_()), ("failed", pa.binary())]
)


class Batch(NamedTuple):
    """Bit-packed shots of one block."""

    block: int
    start: int
    cycles: int
    events: np.ndarray
    flips: np.ndarray


def batches(
    sampler: Sampler,
    starts: np.ndarray,
    cycles: int,
    shots: int,
    seed: int,
    *,
    shard: int = 0,
    shards: int = 1,
) -> Iterator[Batch]:
    """`shots` shared between the blocks. Each batch has its own seed, so shards change none."""
    sizes = np.diff(np.arange(len(starts) + 1) * shots // len(starts)).tolist()
    most = max(_BATCH_CYCLES // cycles, 256)
    plan = [(b, first) for b, size in enumerate(sizes) for first in range(0, size, most)]
    for block, first in share(plan, shard, shards):
        rng = np.random.default_rng([seed, _EVENTS, block, first])
        start, size = int(starts[block]), min(most, sizes[block] - first)
        yield Batch(block, start, cycles, *sampler(start, size, stim_seed(rng)))


def decode(
    shots: Iterable[Batch],
    model: Model,
    *,
    jitter: float,
    seed: int,
    decoder: Any = "matching",
    shared: bool = True,
) -> pa.Table:
    """One row for each batch; `failed` has a bit for each shot, set if it was decoded wrongly.

    `shared` records whether other models decode the same shots.
    """
    rows, compile = [], None
    for (block, start, cycles), group in groupby(shots, lambda batch: batch[:3]):
        snapshot = model(start)
        if compile is None:
            structure = snapshot.structure
            compile = compiler(structure, decoder)
        rng = np.random.default_rng([seed, _JITTER, block])
        predict = compile(_jittered(snapshot._replace(structure=structure), jitter, rng))
        for batch in group:
            failed = (predict(batch.events) != batch.flips).any(axis=1)
            packed = np.packbits(failed).tobytes()
            row = (block, start, cycles, structure.num_observables, len(failed), shared, packed)
            rows.append(dict(zip(_SCHEMA.names, row, strict=True)))
    return pa.Table.from_pylist(rows, _SCHEMA)


def _jittered(snapshot: Snapshot, jitter: float, rng: np.random.Generator) -> Snapshot:
    """Scale each mechanism's weight at random, and keep it finite and positive.

    The factor depends on the mechanism's detectors alone, so models with other classes share it.
    """
    s, runs, bulk, ends = snapshot
    bulk, ends = (np.clip(p, LEAST, 0.499999) for p in (bulk, ends))
    if not jitter:
        return Snapshot(s, runs, bulk, ends)
    angles = np.append(rng.uniform(0, 2 * np.pi, s.num_detectors), 0)
    factors = 1 + jitter * np.sqrt(2) * np.cos(angles[s.mechanisms.detectors].sum(axis=1))
    p = np.append(np.repeat(bulk, runs, axis=0).T, ends)
    bulk, ends = np.split(1 / (1 + (1 / p - 1) ** factors), [s.bulk * s.loop.repeats])
    if not s.bulk:
        return Snapshot.constant(s, ends)
    return Snapshot(s, np.ones(s.loop.repeats, int), bulk.reshape(s.bulk, -1).T, ends)
