"""`auto` and its commands on a record of the shape of Google's Willow runs."""

import json
from collections.abc import Iterator
from functools import cache

import numpy as np
import pymatching
import stim

from benchmark.measure import Usage, cpu_time, figure, peak_memory, race, run
from benchmark.records import BURST, CALM, LARGE_HISTORY, Files, Records
from driftdem.rates.file import load_rates
from driftdem.validation.results import Row

# Targets. The first three are multiples of the time that plain matching takes to decode the record.
_CLEAN, _LEAKY, _BUDGET = 0.5, 2, 2.3
_PROMPT = 3.0  # seconds
_SEEN = 2.2  # of a burst of 2.6 times the noise


def large(records: Records) -> Iterator[Row]:
    files, out = records.large(), records.folder / "large.parquet"
    used = _estimated(records, files)
    rates = load_rates(out)
    s = rates.structure
    calm, burst = (rates.snapshot(shot).at(s.mechanisms).sum() for shot in (CALM, BURST))
    true = (s.prior @ s.copies) * LARGE_HISTORY[min(k for k in LARGE_HISTORY if k > CALM)]
    work = "`estimate`, d = 7, 250 rounds, 50,000 shots"
    agrees = abs(calm / true - 1) < 0.05
    yield race(work, used.cpu, _decoding_time(files), at_most=_CLEAN, agrees=agrees)
    yield peak_memory("Its peak memory", used, at_most=1000)
    yield figure("Its file", out.stat().st_size / 1e6, "MB", at_most=10)
    work = "Its burst of 100 shots at 2.6× the noise"
    yield figure(work, burst / calm, "times the noise", at_least=_SEEN)
    dem = ["dem", "--shot", BURST, "--out", records.folder / "large.dem"]
    for command in dem, ["findings"]:
        cpu = min(run("driftdem", *command, "--rates", out).cpu for _ in range(2))
        yield figure(f"Its `{command[0]}`", cpu, "s", at_most=_PROMPT)


def leaky(records: Records) -> Iterator[Row]:
    files = records.leaky()
    run("driftdem", "estimate", *files.flags(), "--out", records.folder / "large.parquet")
    used = _estimated(records, files)  # the first run compiled what only leakage needs
    work = "`estimate` on the d = 7 record with leakage"
    yield race(work, used.cpu, _decoding_time(files), at_most=_LEAKY)
    yield peak_memory("Its peak memory", used, at_most=1000)


def budget(records: Records) -> Iterator[Row]:
    files, rates = records.large(), records.folder / "large.parquet"
    _estimated(records, files)
    used = run("driftdem", "budget", "--rates", rates, "--json")
    result = json.loads(used.output)
    error = (result["high"] - result["low"]) / (2 * result["logical_error_rate"])
    yield race("`budget` on the d = 7 record", used.cpu, _decoding_time(files), at_most=_BUDGET)
    yield figure("Half of its 95% interval", 100 * error, "% of the rate")
    yield peak_memory("Its peak memory", used, at_most=2000)


def diagnosis(records: Records) -> Iterator[Row]:
    files, rates = records.large(), records.folder / "large.parquet"
    _estimated(records, files)
    discover = "estimate", *files.flags(), "--method", "static", "--discover"
    commands = {
        "report": ("report", "--rates", rates, "--out", records.folder / "large.html"),
        "estimate --method static --discover": (*discover, "--out", rates),
    }
    for name, arguments in commands.items():
        used = run("driftdem", *arguments)
        yield peak_memory(f"`{name}` on the d = 7 record", used, at_most=2000)


def tenfold(records: Records) -> Iterator[Row]:
    files = records.large()
    base = _estimated(records, files).cpu
    repeated = Files(files.circuit, records.folder / "repeated.b8")
    repeated.events.write_bytes(files.events.read_bytes() * 10)
    for name, longer in ("shots", lambda: repeated), ("rounds", lambda: records.large(2500)):
        used = _estimated(records, longer())
        longer().events.unlink()
        work = f"`estimate`, ten times the {name} of the d = 7 record"
        yield race(work, used.cpu, base, at_most=12)
        yield peak_memory("Its peak memory", used)


@cache
def _decoding_time(files: Files) -> float:
    """The processor time of PyMatching on the record, with its graph already built."""
    circuit = stim.Circuit.from_file(files.circuit)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    shots = np.fromfile(files.events, np.uint8).reshape(max(LARGE_HISTORY), -1)
    matching.decode_batch(shots[:1], bit_packed_shots=True)  # finishes the graph
    return cpu_time(lambda: matching.decode_batch(shots, bit_packed_shots=True))[0]


def _estimated(records: Records, files: Files) -> Usage:
    out = "--out", records.folder / "large.parquet"
    run("driftdem", "estimate", *records.large(5).flags(), *out)  # fills Numba's cache
    return run("driftdem", "estimate", *files.flags(), *out)
