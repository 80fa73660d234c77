"""Decode short memory experiments, each with the model of its own time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from driftdem.decoding.decoders import compiler
from driftdem.dem.graph import LEAST, MOST
from driftdem.events.rearrange import fitted_to
from driftdem.simulate.sampling import Sampler, share, stim_seed
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot

Model = Callable[[int], Snapshot]  # the start of a block to its probabilities

_BATCH_CYCLES = 2**21  # shots times cycles that share a seed
_WORD_BYTES = 8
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


def decode(shots: Iterable[Batch], model: Model, **settings: Any) -> pa.Table:
    """`decode_each` for one model."""
    return decode_each(shots, [model], **settings)[0]


def decode_each(
    shots: Iterable[Batch],
    models: Sequence[Model],
    *,
    jitter: float,
    seed: int,
    decoder: Any = "matching",
    shared: bool = True,
) -> list[pa.Table]:
    """For each model, a row for each batch: `failed` has a bit for each shot that it got wrong.

    `shared` records whether other models decode the same shots.
    """
    rows: list[list[dict[str, Any]]] = [[] for _ in models]
    compilers: list[tuple[Structure, Any]] = []
    for (block, start, cycles), group in groupby(shots, lambda batch: batch[:3]):
        snapshots = [model(start) for model in models]
        compilers = compilers or [(x.structure, compiler(x.structure, decoder)) for x in snapshots]
        stream = [seed, _JITTER, block]
        predictors = [
            compile(_jittered(snapshot._replace(structure=structure), jitter, stream))
            for snapshot, (structure, compile) in zip(snapshots, compilers, strict=True)
        ]
        observables = snapshots[0].structure.num_observables
        for batch in group:
            events, which = _distinct(batch.events)
            for (s, _), predict, mine in zip(compilers, predictors, rows, strict=True):
                ordered = fitted_to(s, events).block(0, len(events)) if s.order else events
                failed = (predict(ordered)[which] != batch.flips).any(axis=1)
                packed = np.packbits(failed).tobytes()
                row = (block, start, cycles, observables, len(failed), shared, packed)
                mine.append(dict(zip(_SCHEMA.names, row, strict=True)))
    return [pa.Table.from_pylist(mine, _SCHEMA) for mine in rows]


def _distinct(events: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    """Shots to decode, and which of them each shot is. Those that fit in a word often repeat."""
    shots, size = events.shape
    if size > _WORD_BYTES:
        return events, slice(None)
    words = np.zeros((shots, _WORD_BYTES), np.uint8)
    words[:, :size] = events
    distinct, which = np.unique(words.view(np.uint64).ravel(), return_inverse=True)
    return np.ascontiguousarray(distinct.view(np.uint8).reshape(-1, _WORD_BYTES)[:, :size]), which


def _jittered(snapshot: Snapshot, jitter: float, seed: list[int]) -> Snapshot:
    """Scale each mechanism's weight at random, and keep it finite and positive.

    The factor depends on the mechanism's detectors alone, so models with other classes share it.
    """
    s, runs, bulk, ends = snapshot
    snapshot = Snapshot(s, runs, np.clip(bulk, LEAST, MOST), np.clip(ends, LEAST, MOST))
    if not jitter:
        return snapshot
    angles = np.append(np.random.default_rng(seed).uniform(0, 2 * np.pi, s.num_detectors), 0)
    factors = 1 + jitter * np.sqrt(2) * np.cos(angles[s.mechanisms.detectors].sum(axis=1))
    return Snapshot.of(s, 1 / (1 + (1 / snapshot.at(s.mechanisms) - 1) ** factors))
