"""Whether an input at each limit of docs/limits.md really runs, under caps on time and memory.

Each case writes its input, and returns the commands that a user would run on it.
"""

import math
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir
from itertools import combinations, islice
from pathlib import Path
from subprocess import CalledProcessError

import numpy as np
import stim
import yaml

from benchmark.measure import figure, run
from benchmark.records import Records, surface_code
from driftdem import limits as bounds
from driftdem.validation.results import Row

Command = list[object]  # run in the input's folder
CASES: dict[str, Callable[[Path], list[Command]]] = {}

_MOST_SECONDS, _MOST_GB = 900, 8  # for any one command
_SHOTS = 1000
_CHUNK = 10**5  # cycles that are sampled at a time


def limits(records: Records) -> Iterator[Row]:
    """The variable LIMITS may name some, as in LIMITS="MAX_JOBS MAX_COUNTS"."""
    for name in os.environ.get("LIMITS", "").split() or CASES:
        (folder := records.folder / name).mkdir()
        commands = CASES[name](folder)
        try:
            with chdir(folder):
                used = [run(str(x), *rest, timeout=_MOST_SECONDS) for x, *rest in commands]
        except CalledProcessError:
            yield figure(f"`{name}`: failed, or ran out of time", math.nan, "", agrees=False)
        else:
            times = ", ".join(f"{x.cpu:.3g} s" for x in used)
            peak = max(x.bytes for x in used) / 1e9
            yield figure(f"`{name}`: {times}", peak, "GB", at_most=_MOST_GB)
        shutil.rmtree(folder)


def case(make: Callable[[Path], list[Command]]) -> Callable[[Path], list[Command]]:
    CASES[f"MAX_{make.__name__.upper()}"] = make
    return make


@case
def text_bytes(folder: Path) -> list[Command]:
    """A small circuit with a long commentary."""
    _sampled(folder, surface_code(5, 3))
    with (folder / "model").open("a") as file:
        line, room = "#" * 99 + "\n", bounds.MAX_TEXT_BYTES - file.tell()
        file.write(line * (room // len(line)))
    return _commands("--circuit")


@case
def nesting(folder: Path) -> list[Command]:
    """Every block has an instruction of its own, and the inner ones run twice."""
    head, cycle, tail = _memory(3)
    twice = 12
    for depth in range(bounds.MAX_NESTING):
        cycle = f"REPEAT {1 + (depth < twice)} {{\nTICK\n{cycle}}}\n"
    _sampled(folder, stim.Circuit(head + cycle + tail), shots=1)
    return _commands("--circuit")


@case
def detectors(folder: Path) -> list[Command]:
    """With `MAX_REPEATS` too: one shot of 12.5 GB, made of shorter ones end to end."""
    head, cycle, tail = _memory(bounds.MAX_DETECTORS // bounds.MAX_REPEATS)
    chunk = stim.Circuit(f"{head}REPEAT {_CHUNK} {{\n{cycle}}}\n{tail}")
    sampler = chunk.compile_detector_sampler(seed=0)
    with (folder / "events.b8").open("wb") as file:
        for _ in range(bounds.MAX_REPEATS // (_CHUNK * _SHOTS)):
            sampler.sample(_SHOTS, bit_packed=True).tofile(file)
    (folder / "model").write_text(f"{head}REPEAT {bounds.MAX_REPEATS} {{\n{cycle}}}\n{tail}")
    return _commands("--circuit")


@case
def observables(folder: Path) -> list[Command]:
    """A repetition code of distance 3 for each."""
    lines = (
        f"error(0.01) D{2 * k} L{k}\nerror(0.01) D{2 * k} D{2 * k + 1}\nerror(0.01) D{2 * k + 1}\n"
        for k in range(bounds.MAX_OBSERVABLES)
    )
    _sampled(folder, stim.DetectorErrorModel("".join(lines)))
    return _commands("--dem")


@case
def targets(folder: Path) -> list[Command]:
    """A surface code without REPEAT, whose DEM has that many."""
    circuits = [surface_code(rounds, 11).flattened() for rounds in (4, 5)]
    words = [len(str(x.detector_error_model(decompose_errors=True)).split()) for x in circuits]
    rounds = bounds.MAX_TARGETS // np.ptp(words)
    _sampled(folder, surface_code(rounds - 1, 11).flattened(), shots=64)
    return _commands("--circuit")


@case
def analysed(folder: Path) -> list[Command]:
    """A repetition code's DEM, with every cycle written out."""
    head, cycle, tail = _memory(10)
    circuit = stim.Circuit(f"{head}REPEAT {bounds.MAX_ANALYSED // 21 - 1} {{\n{cycle}}}\n{tail}")
    _sampled(folder, circuit.detector_error_model(flatten_loops=True), shots=1)
    return _commands("--dem")


@case
def classes(folder: Path) -> list[Command]:
    """A graph with no period, so that every mechanism is a class of its own."""
    size = bounds.MAX_CLASSES // 2 - 1
    gaps = np.random.default_rng(0).integers(2, 10, size).tolist()
    lines = (
        f"error(0.005) D{d} D{d + 1}\nerror(0.005) D{d} D{d + gap}\n" for d, gap in enumerate(gaps)
    )
    _sampled(folder, stim.DetectorErrorModel("error(0.005) D0 L0\n" + "".join(lines)))
    return _commands("--dem")


@case
def mechanisms(folder: Path) -> list[Command]:
    """A distance-21 surface code."""
    _sampled(folder, surface_code(_rounds(21, bounds.MAX_MECHANISMS), 21))
    return _commands("--circuit")


@case
def correlators(folder: Path) -> list[Command]:
    """With `MAX_WEIGHT` too, by `auto` and by `static`."""
    weight = bounds.MAX_WEIGHT
    rows = range(bounds.MAX_CORRELATORS // (2**weight - 1))
    sets = (range(k * weight // 2, (k + 2) * weight // 2) for k in rows)
    _sampled(folder, _hyperedges(sets), shots=10 * _SHOTS)
    estimate, *others, _ = _commands("--dem")
    return [[*estimate, "--method", "static"], estimate, *others]


@case
def counts(folder: Path) -> list[Command]:
    """Every edge of a complete graph, in bins of one shot."""
    edges = list(combinations(range(100), 2))
    _sampled(folder, _hyperedges(edges), shots=bounds.MAX_COUNTS // (len(edges) + 100))
    config = {
        "record": {"dem": "model", "events": "events.b8", "decoders": []},
        "bin": 1,
        "estimators": {"sliding": {"method": "sliding", "window": 1000}},
    }
    return [_workflow(folder, config)]


@case
def unrolled(folder: Path) -> list[Command]:
    """One shot, decoded whole through sinter."""
    _sampled(folder, surface_code(_rounds(5, bounds.MAX_UNROLLED)), shots=1)
    estimate, *_, predict = _commands("--circuit")
    return [estimate, [*predict, "--decoder", "pymatching"]]


@case
def converted_qubits(folder: Path) -> list[Command]:
    """A repetition code on all of them."""
    head, cycle, tail = _memory(bounds.MAX_CONVERTED_QUBITS - 1)
    return _measured(folder, stim.Circuit(f"{head}REPEAT 5 {{\n{cycle}}}\n{tail}"), shots=64)


@case
def converted_bits(folder: Path) -> list[Command]:
    """With `MAX_CONVERTED_TARGETS` too, by idle gates."""
    width = 10
    head, cycle, tail = _memory(width)
    rounds = bounds.MAX_CONVERTED_BITS // width - 3
    spare = bounds.MAX_CONVERTED_TARGETS // (rounds + 3) - len(cycle.split()) - 2
    cycle += "X" + " 0 0" * (spare // 2) + "\n"
    return _measured(folder, stim.Circuit(f"{head}REPEAT {rounds} {{\n{cycle}}}\n{tail}"), shots=1)


@case
def yaml_values(folder: Path) -> list[Command]:
    """With `MAX_YAML_BYTES` and `MAX_YAML_DEPTH` too."""
    deep = "[" * (bounds.MAX_YAML_DEPTH - 3) + "]" * (bounds.MAX_YAML_DEPTH - 3)
    many = "1, " * (bounds.MAX_YAML_VALUES - 200)
    command = _workflow(folder, _simulation())
    with (folder / "config.yaml").open("a") as file:
        file.write(f"definitions:\n  deep: {deep}\n  many: [{many}]\n")
        file.write("#" * (bounds.MAX_YAML_BYTES - file.tell()))
    return [command]


@case
def sweep_points(folder: Path) -> list[Command]:
    """Planned only, as are the next two."""
    levels = np.linspace(0.01, 0.1, bounds.MAX_SWEEP_POINTS).tolist()
    return [_workflow(folder, {**_simulation("$g"), "sweep": {"g": levels}}, "--dry-run")]


@case
def trials(folder: Path) -> list[Command]:
    return [_workflow(folder, {**_simulation(), "trials": bounds.MAX_TRIALS}, "--dry-run")]


@case
def jobs(folder: Path) -> list[Command]:
    """At each point a sample, and estimates with as many windows as there is room for."""
    levels = np.linspace(0.01, 0.1, bounds.MAX_SWEEP_POINTS).tolist()
    windows = range(100, 100 + bounds.MAX_JOBS // bounds.MAX_SWEEP_POINTS - 2)
    estimators = {f"w{window}": {"method": "sliding", "window": window} for window in windows}
    scenario = {**_simulation("$g"), "sweep": {"g": levels}, "estimators": estimators}
    return [_workflow(folder, scenario, "--dry-run")]


@case
def updates(folder: Path) -> list[Command]:
    """A sine that moves in every cycle."""
    sine = [0.02, {"kind": "sine", "amplitude": 0.01, "period": 10**5}]
    return [_workflow(folder, _simulation(sine, cycles=bounds.MAX_UPDATES, hold=1))]


@case
def trace_bytes(folder: Path) -> list[Command]:
    """With a timestamp in every row."""
    seconds = np.arange(bounds.MAX_TRACE_BYTES // len("2024-01-01T00:00:00,0.0123\n"))
    times = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + seconds).tolist()
    values = (0.02 + 0.01 * np.sin(seconds / 1e5)).tolist()
    rows = (f"{time},{value:.4f}\n" for time, value in zip(times, values, strict=True))
    (folder / "trace.csv").write_text("".join(["time,p\n", *islice(rows, len(times) - 1)]))
    return [_workflow(folder, _simulation({"kind": "trace", "file": "trace.csv"}))]


@case
def trace_lines(folder: Path) -> list[Command]:
    (folder / "trace.csv").write_text("0.01\n0.02\n" * (bounds.MAX_TRACE_LINES // 2))
    return [_workflow(folder, _simulation({"kind": "trace", "file": "trace.csv"}))]


def _commands(kind: str, *flags: str) -> list[Command]:
    """Estimate, reopen the result in two ways, and decode."""
    events, rates = ["--in", "events.b8", *flags], ["--rates", "rates.parquet"]
    return [
        ["driftdem", "estimate", kind, "model", *events, "--out", "rates.parquet"],
        ["driftdem", "findings", *rates],
        ["driftdem", "dem", *rates, "--out", "fitted.dem"],
        ["driftdem", "predict", *rates, *events, "--out", "flips.b8"],
    ]


def _sampled(
    folder: Path, model: stim.Circuit | stim.DetectorErrorModel, shots: int = _SHOTS
) -> None:
    model.to_file(folder / "model")
    if isinstance(model, stim.Circuit):
        events = model.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
    else:
        events = model.compile_sampler(seed=0).sample(shots, bit_packed=True)[0]
    events.tofile(folder / "events.b8")


def _measured(folder: Path, circuit: stim.Circuit, shots: int) -> list[Command]:
    circuit.to_file(folder / "model")
    sampler = circuit.compile_sampler(seed=0, skip_reference_sample=True)
    sampler.sample(shots, bit_packed=True).tofile(folder / "events.b8")
    *others, predict = _commands("--circuit", "--measurements")
    return [*others, [*predict, "--circuit", "model"]]


def _memory(width: int) -> tuple[str, str, str]:
    """The start, the cycle and the end of a repetition code with so many detectors in a cycle."""
    data = " ".join(map(str, range(width + 1)))
    pairs = " ".join(f"{q} {q + 1}" for q in range(width))
    cycle = f"X_ERROR(0.001) {data}\nMZZ(0.001) {pairs}\n"
    cycle += "".join(f"DETECTOR rec[-{k}] rec[-{k + width}]\n" for k in range(width, 0, -1))
    return f"MZZ {pairs}\n", cycle, "M 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"


def _rounds(distance: int, mechanisms: int) -> int:
    """Of the longest surface code that has no more."""
    short, long = (surface_code(n, distance).detector_error_model().num_errors for n in (3, 4))
    return mechanisms // (long - short)


def _hyperedges(sets: Iterable[Iterable[int]]) -> stim.DetectorErrorModel:
    lines = (f"error(0.001) {' '.join(f'D{d}' for d in detectors)}\n" for detectors in sets)
    return stim.DetectorErrorModel("".join(lines))


def _simulation(noise: object = 0.02, **more: int) -> dict[str, object]:
    return {"simulate": {"code": "repetition", "cycles": 1000, "noise": {"all": noise}, **more}}


def _workflow(folder: Path, scenario: dict[str, object], *flags: str) -> Command:
    (folder / "config.yaml").write_text(yaml.safe_dump({"scenarios": {"largest": scenario}}))
    snakefile = Path(__file__).parents[2] / "Snakefile"
    options = "--cores", 1, "--quiet", "all", *flags, "--configfile", "config.yaml"
    return ["snakemake", "--snakefile", snakefile, *options]
