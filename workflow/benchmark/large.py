"""`auto` and its commands on a record of the shape of Google's Willow runs."""

from collections.abc import Iterator

import numpy as np
import pymatching
import stim

from benchmark.measure import Result, Usage, ceiling, cpu_time, duration, race, run
from benchmark.records import BURST, CALM, LARGE_HISTORY, Files, Records
from driftdem.rates.file import load_rates

_PROMPT = 3.0  # seconds: "a couple"
_SEEN = 2.2  # of a burst of 2.6 times the noise


def large(records: Records) -> Iterator[Result]:
    files, out = records.large(), records.folder / "large.parquet"
    used = _estimated(records, files)
    circuit = stim.Circuit.from_file(files.circuit)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    shots = np.fromfile(files.events, np.uint8).reshape(max(LARGE_HISTORY), -1)
    matching.decode_batch(shots[:1], bit_packed_shots=True)  # finishes the graph
    theirs, _ = cpu_time(lambda: matching.decode_batch(shots, bit_packed_shots=True))

    rates = load_rates(out)
    s = rates.structure
    calm, burst = (rates.snapshot(shot).at(s.mechanisms).sum() for shot in (CALM, BURST))
    true = (s.prior @ s.copies) * LARGE_HISTORY[min(k for k in LARGE_HISTORY if k > CALM)]
    work = "`estimate`, d = 7, 250 rounds, 50,000 shots"
    yield race(work, used.cpu, theirs, 1, abs(calm / true - 1) < 0.05)
    yield ceiling("Its peak memory", used.cpu, used.bytes / 1e6, 1000, " MB")
    yield ceiling("Its file", used.cpu, out.stat().st_size / 1e6, 10, " MB")
    shown = f"{burst / calm:.2f}×", f"at least {_SEEN}×", bool(burst >= _SEEN * calm)
    yield Result("Its burst of 100 shots at 2.6× the noise", "", "", *shown)
    dem = ["dem", "--shot", BURST, "--out", records.folder / "large.dem"]
    for command in dem, ["findings"]:
        cpu = min(run("driftdem", *command, "--rates", out).cpu for _ in range(2))
        yield ceiling(f"Its `{command[0]}`", cpu, cpu, _PROMPT, " s")


def diagnosis(records: Records) -> Iterator[Result]:
    files, rates = records.large(), records.folder / "large.parquet"
    _estimated(records, files)
    discover = "estimate", *files.flags(), "--method", "static", "--discover"
    commands = {
        "budget": ("budget", "--rates", rates),
        "report": ("report", "--rates", rates, "--out", records.folder / "large.html"),
        "estimate --method static --discover": (*discover, "--out", rates),
    }
    for name, arguments in commands.items():
        used = run("driftdem", *arguments)
        yield ceiling(f"`{name}` on the d = 7 record", used.cpu, used.bytes / 1e6, 2000, " MB")


def tenfold(records: Records) -> Iterator[Result]:
    files = records.large()
    base = _estimated(records, files).cpu
    repeated = Files(files.circuit, records.folder / "repeated.b8")
    repeated.events.write_bytes(files.events.read_bytes() * 10)
    for name, longer in ("shots", lambda: repeated), ("rounds", lambda: records.large(2500)):
        used = _estimated(records, longer())
        longer().events.unlink()
        figure = f"{used.cpu / base:.3g}× as long, {used.bytes / 1e6:,.0f} MB"
        work = f"`estimate`, ten times the {name} of the d = 7 record"
        yield Result(work, duration(used.cpu), duration(base), figure, "12×", used.cpu <= 12 * base)


def _estimated(records: Records, files: Files) -> Usage:
    out = "--out", records.folder / "large.parquet"
    run("driftdem", "estimate", *records.large(5).flags(), *out)  # fills Numba's cache
    return run("driftdem", "estimate", *files.flags(), *out)
