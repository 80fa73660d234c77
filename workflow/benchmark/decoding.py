"""`predict` against PyMatching and `beliefmatching` alone, on every core, and at any length."""

import os
import time
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
import pymatching
import stim

from benchmark.measure import Result, Usage, ceiling, cpu_time, duration, race, run
from benchmark.records import LARGE_HISTORY, Files, Records, surface_code
from driftdem.decoding.decoders import compiler
from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.statistics import Z95
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot

_OVERHEAD = 1.2  # of PyMatching's own time
_NEARLY_HALF = 0.6
_LINEAR = 12  # for ten times the length


def overhead(records: Records) -> Iterator[Result]:
    files = records.large()
    _estimate(records, files, "auto")
    one, two = (_predicted(records, files, "correlated", cores) for cores in (1, 2))
    start = time.process_time()
    dem = stim.Circuit.from_file(files.circuit).detector_error_model(decompose_errors=True)
    shots = np.fromfile(files.events, np.uint8).reshape(max(LARGE_HISTORY), -1)
    flips = pymatching.Matching(dem, enable_correlations=True).decode_batch(
        shots, bit_packed_shots=True, enable_correlations=True
    )
    alone = time.process_time() - start
    ours = np.fromfile(records.folder / "flips.b8", np.uint8)
    work = "`predict --decoder correlated` on the d = 7 record"
    yield race(work, one.cpu, alone, 1 / _OVERHEAD, (ours != flips[:, 0]).mean() < 0.01)
    figure = (
        f"{two.seconds / one.seconds:.2f} of the wait, {two.cpu / alone:.2f}× PyMatching's time"
    )
    times = duration(two.seconds), duration(one.seconds)
    met = two.seconds < _NEARLY_HALF * one.seconds
    yield Result("The same on two cores", *times, figure, f"under {_NEARLY_HALF}", met)


def length(records: Records) -> Iterator[Result]:
    used: dict[str, list[Usage]] = {name: [] for name in BUILT_IN}
    for cycles in 10**6, 10**7:
        _estimate(records, records.history(cycles), "static")
        for name in BUILT_IN:
            used[name].append(_predicted(records, records.history(cycles), name, 1))
    for name, (short, long) in used.items():
        work = f"`predict --decoder {name}`, one d = 5 shot of 10^7 cycles"
        yield ceiling(work, long.cpu, long.bytes / 1e6, 1000, " MB")
        figure, met = f"{long.cpu / short.cpu:.3g}× as long", long.cpu <= _LINEAR * short.cpu
        times = duration(long.cpu), duration(short.cpu)
        yield Result("The same against 10^6 cycles", *times, figure, f"{_LINEAR}×", met)


def choice(records: Records) -> Iterator[Result]:
    circuit, shots = surface_code(10, p=0.004), 20_000
    s = find_structure(circuit)
    events = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
    times = {
        name: cpu_time(partial(compiler(s, name)(Snapshot.constant(s, s.prior)), events))[0]
        for name in BUILT_IN
    }
    for name, seconds in times.items():
        work = f"`{name}`, a shot of d = 5, 10 rounds and p = 0.004"
        figure = f"{seconds / times['matching']:.2g}× `matching`"
        yield Result(work, f"{1e6 * seconds / shots:.3g} µs", "", figure)


def belief(records: Records) -> Iterator[Result]:
    work = "Belief matching, d = 5, 5 rounds, p = 0.008, 10,000 shots"
    if not find_spec("beliefmatching"):
        yield Result(work, "", "needs `pip install --no-deps beliefmatching`")
        return
    circuit = surface_code(5, p=0.008)
    dem = circuit.detector_error_model(decompose_errors=True)
    events, flips, _ = dem.compile_sampler(seed=0).sample(10_000)
    s, shots = find_structure(dem), np.packbits(events, axis=1, bitorder="little")
    decode = compiler(s, "belief")(Snapshot.constant(s, s.prior))
    peer = import_module("beliefmatching").BeliefMatching(dem)
    ours, mine = cpu_time(lambda: decode(shots) != flips)
    theirs, other = cpu_time(lambda: peer.decode_batch(events) != flips)
    margin = Z95 * (mine != other).sum() ** 0.5
    work += f": {mine.sum()} failures against {other.sum()} ± {margin:.0f}"
    yield race(work, ours, theirs, 5, mine.sum() <= other.sum() + margin)


def _estimate(records: Records, files: Files, method: str) -> None:
    out = records.folder / "decoding.parquet"
    run("driftdem", "estimate", *files.flags(), "--method", method, "--out", out)


def _predicted(records: Records, files: Files, decoder: str, cores: int) -> Usage:
    paths = "--rates", records.folder / "decoding.parquet", "--out", records.folder / "flips.b8"
    with patch.dict(os.environ, OMP_NUM_THREADS=str(cores)):
        return run("driftdem", "predict", *paths, "--in", files.events, "--decoder", decoder)
