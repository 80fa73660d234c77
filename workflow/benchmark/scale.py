"""How time and memory grow with the record and the code, and what starting up costs."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmark.measure import cpu_time, figure, peak_memory, race, run
from benchmark.records import Files, Records, surface_code
from driftdem.correlators.counts import closure_of
from driftdem.correlators.parities import count_parities
from driftdem.correlators.timeline import Timeline
from driftdem.estimation.estimate import estimate
from driftdem.events.record import Events
from driftdem.structure.find import find_structure
from driftdem.structure.project import project
from driftdem.validation.results import Row

METHODS = {
    **{method: ["--method", method] for method in ("static", "sliding", "iterative", "relative")},
    "causal": ["--causal"],
}


def bandwidth(records: Records) -> Iterator[Row]:
    timeline = Timeline(project(find_structure(surface_code())), "shots")
    data = np.fromfile(records.shots(10**7).events, np.uint8)
    events = Events.from_array(data.reshape(10**7, -1), timeline.width)
    subsets, edges = closure_of(timeline).subsets, np.array([0, events.shots])
    ours, _ = cpu_time(lambda: count_parities(timeline, events, subsets, edges))
    reading, _ = cpu_time(lambda: np.bitwise_or.reduce(data.view(np.uint64)))
    yield figure("Counting pairs", data.nbytes / 1e9 / ours, "GB/s")
    yield race("The same beside one core reading the bytes", ours, reading)


def growth(records: Records) -> Iterator[Row]:
    def seconds(record: Files, rounds: int, method: str) -> float:
        structure = find_structure(surface_code(rounds))
        events = Events.from_b8(record.events, structure.num_detectors)
        return cpu_time(lambda: estimate(structure, events, method=method))[0]

    times = {
        "`static`, 10^7 shots beside 10^6": [
            seconds(records.shots(n), 25, "static") for n in (10**6, 10**7)
        ],
        "`sliding`, 10^8 cycles beside 10^7": [
            seconds(records.history(n), n, "sliding") for n in (10**7, 10**8)
        ],
    }
    for work, (short, long) in times.items():
        yield race(work, long, short, at_most=12)


def memory(records: Records) -> Iterator[Row]:
    record, out = records.history(10**8), records.folder / "long.parquet"
    for method, flags in METHODS.items():
        used = run("driftdem", "estimate", *record.flags(), *flags, "--out", out)
        work = f"Peak memory of `{method}`, 10^8 cycles"
        yield peak_memory(work, used, at_most=1000)


def distance(records: Records) -> Iterator[Row]:
    shots = 10**5
    for d in range(3, 12, 2):
        structure = find_structure(surface_code(distance=d))
        events = Events.from_b8(records.shots(shots, d).events, structure.num_detectors)
        seconds, _ = cpu_time(partial(estimate, structure, events, method="static"))
        mechanisms = len(structure.mechanisms.owner)
        work = f"`static`, 10^5 shots, d = {d}: {mechanisms:,} mechanisms"
        yield figure(work, seconds / mechanisms * 1e6, "µs a mechanism", seconds=seconds)


def startup(records: Records) -> Iterator[Row]:
    small = [*records.shots(1000).flags(), "--out", records.folder / "small.parquet"]
    commands: dict[str, list[object]] = {
        "`driftdem --help`": ["--help"],
        "`estimate --method static`, 1,000 shots": ["estimate", "--method", "static", *small],
    }
    for work, arguments in commands.items():
        yield figure(work, min(run("driftdem", *arguments).seconds for _ in range(3)), "s")
    if Path("Snakefile").exists():
        usage = run("snakemake", "--cores", 1, "--dry-run", "--quiet", "all")
        yield figure("`snakemake --dry-run`, default config", usage.seconds, "s")
