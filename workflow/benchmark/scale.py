"""How time and memory grow with the record and the code, and what starting up costs."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmark.measure import Result, ceiling, cpu_time, duration, run
from benchmark.records import Files, Records, surface_code
from driftdem.correlators.counts import closure_of
from driftdem.correlators.parities import count_parities
from driftdem.correlators.timeline import Timeline
from driftdem.estimation.estimate import estimate
from driftdem.events.record import Events
from driftdem.structure.find import find_structure
from driftdem.structure.project import project

METHODS = {
    **{method: ["--method", method] for method in ("static", "sliding", "iterative", "relative")},
    "causal": ["--causal"],
}


def bandwidth(records: Records) -> Iterator[Result]:
    frames = Timeline(project(find_structure(surface_code())), "shots")
    data = np.fromfile(records.shots(10**7).events, np.uint8)
    events = Events.from_array(data.reshape(10**7, -1), frames.width)
    subsets, edges = closure_of(frames).subsets, np.array([0, events.shots])
    ours, _ = cpu_time(lambda: count_parities(frames, events, subsets, edges))
    reading, _ = cpu_time(lambda: np.bitwise_or.reduce(data.view(np.uint64)))
    speeds = (f"{data.nbytes / 1e9 / seconds:.3g} GB/s" for seconds in (ours, reading))
    work = "Counting pairs, beside one core reading memory"
    yield Result(work, next(speeds), next(speeds), f"{reading / ours:.0%} of the bandwidth")


def growth(records: Records) -> Iterator[Result]:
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
        figure = f"{long / short:.3g}× as long"
        yield Result(work, duration(long), duration(short), figure, "12×", long <= 12 * short)


def memory(records: Records) -> Iterator[Result]:
    record, out = records.history(10**8), records.folder / "long.parquet"
    for method, flags in METHODS.items():
        used = run("driftdem", "estimate", *record.flags(), *flags, "--out", out)
        work = f"Peak memory of `{method}`, 10^8 cycles"
        yield ceiling(work, used.cpu, used.bytes / 1e6, 1000, " MB")


def distance(records: Records) -> Iterator[Result]:
    shots = 10**5
    for d in range(3, 12, 2):
        structure = find_structure(surface_code(distance=d))
        events = Events.from_b8(records.shots(shots, d).events, structure.num_detectors)
        seconds, _ = cpu_time(partial(estimate, structure, events, method="static"))
        mechanisms = len(structure.mechanisms.owner)
        figure = f"{seconds / mechanisms * 1e6:.3g} µs a mechanism"
        work = f"`static`, 10^5 shots, d = {d}: {mechanisms:,} mechanisms"
        yield Result(work, duration(seconds), "", figure)


def startup(records: Records) -> Iterator[Result]:
    small = [*records.shots(1000).flags(), "--out", records.folder / "small.parquet"]
    commands: dict[str, list[object]] = {
        "`driftdem --help`": ["--help"],
        "`estimate --method static`, 1,000 shots": ["estimate", "--method", "static", *small],
    }
    for work, arguments in commands.items():
        yield Result(work, duration(min(run("driftdem", *arguments).seconds for _ in range(3))))
    if Path("Snakefile").exists():
        usage = run("snakemake", "--cores", 1, "--dry-run", "--quiet", "all")
        yield Result("`snakemake --dry-run`, default config", duration(usage.seconds))
