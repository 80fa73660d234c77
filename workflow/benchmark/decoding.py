"""`predict` against PyMatching and `beliefmatching` alone, on every core, and at any length."""

import math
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

from benchmark.measure import Usage, cpu_time, figure, peak_memory, race, run
from benchmark.records import LARGE_HISTORY, Files, Records, surface_code
from driftdem.decoding.decoders import compiler
from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.predict import predict
from driftdem.estimation.estimate import estimate
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot
from driftdem.validation.results import Row, paired

_OVERHEAD = 1.2  # of PyMatching's own time
_NEARLY_HALF = 0.6
_CONFIDENCE = 3  # times the cost of the predictions alone
_LINEAR = 12  # for ten times the length


def overhead(records: Records) -> Iterator[Row]:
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
    yield race(work, one.cpu, alone, at_most=_OVERHEAD, agrees=(ours != flips[:, 0]).mean() < 0.01)
    work = "The same on two cores beside one, by the wall clock"
    yield race(work, two.seconds, one.seconds, at_most=_NEARLY_HALF)


def confidence(records: Records) -> Iterator[Row]:
    """`predict` with each shot's probability of being wrong, beside `predict` without."""
    circuit, shots = surface_code(10, p=0.004), 50_000
    events = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
    rates = estimate(circuit, events)
    for name in BUILT_IN:
        decode = partial(predict, rates, events, decoder=name)
        plain, flips = cpu_time(decode)
        ours, (same, _) = cpu_time(partial(decode, return_confidence=True))
        work = f"`{name}` with confidence beside without, d = 5, 10 rounds, {shots:,} shots"
        yield race(work, ours, plain, at_most=_CONFIDENCE, agrees=np.array_equal(same, flips))


def length(records: Records) -> Iterator[Row]:
    used: dict[str, list[Usage]] = {name: [] for name in BUILT_IN}
    for cycles in 10**6, 10**7:
        _estimate(records, records.history(cycles), "static")
        for name in BUILT_IN:
            used[name].append(_predicted(records, records.history(cycles), name, 1))
    for name, (short, long) in used.items():
        work = f"`predict --decoder {name}`, one d = 5 shot of 10^7 cycles"
        yield peak_memory(work, long, at_most=1000)
        yield race("The same beside 10^6 cycles", long.cpu, short.cpu, at_most=_LINEAR)


def choice(records: Records) -> Iterator[Row]:
    circuit, shots = surface_code(10, p=0.004), 20_000
    s = find_structure(circuit)
    events = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
    times = {
        name: cpu_time(partial(compiler(s, name)(Snapshot.constant(s, s.prior)), events))[0]
        for name in BUILT_IN
    }
    for name, seconds in times.items():
        work = f"`{name}` beside `matching`, d = 5, 10 rounds, p = 0.004, {shots:,} shots"
        yield race(work, seconds, times["matching"])


def belief(records: Records) -> Iterator[Row]:
    work = "Belief matching, d = 5, 5 rounds, p = 0.008, 10,000 shots"
    if not find_spec("beliefmatching"):
        yield figure(f"{work}: needs `pip install --no-deps beliefmatching`", math.nan, "")
        return
    circuit = surface_code(5, p=0.008)
    dem = circuit.detector_error_model(decompose_errors=True)
    events, flips, _ = dem.compile_sampler(seed=0).sample(10_000)
    s, shots = find_structure(dem), np.packbits(events, axis=1, bitorder="little")
    decode = compiler(s, "belief")(Snapshot.constant(s, s.prior))
    peer = import_module("beliefmatching").BeliefMatching(dem)
    ours, mine = cpu_time(lambda: decode(shots) != flips)
    theirs, other = cpu_time(lambda: peer.decode_batch(events) != flips)
    failures = paired(work, "times the baseline's failures", mine[:, 0], other[:, 0])
    yield race(work, ours, theirs, at_most=1 / 5, agrees=failures["low"] <= 1)
    yield failures


def _estimate(records: Records, files: Files, method: str) -> None:
    out = records.folder / "decoding.parquet"
    run("driftdem", "estimate", *files.flags(), "--method", method, "--out", out)


def _predicted(records: Records, files: Files, decoder: str, cores: int) -> Usage:
    paths = "--rates", records.folder / "decoding.parquet", "--out", records.folder / "flips.b8"
    with patch.dict(os.environ, OMP_NUM_THREADS=str(cores)):
        return run("driftdem", "predict", *paths, "--in", files.events, "--decoder", decoder)
