"""Time and memory of a function or a command."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")

_PATIENCE = 3.0  # seconds after which work is not repeated
_REPEATS = 5
# A child's peak memory starts at its parent's, so a small process stands in between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL, timeout=float(sys.argv[1]))
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Result(NamedTuple):
    """A line of the benchmark's table. `met` and `agrees` are None where they do not apply."""

    work: str
    ours: str
    baseline: str = ""
    figure: str = ""
    target: str = ""
    met: bool | None = None
    agrees: bool | None = None


class Usage(NamedTuple):
    seconds: float  # by the wall clock
    cpu: float  # processor seconds, over all threads
    bytes: int  # resident, at the peak


def cpu_time(work: Callable[[], T]) -> tuple[float, T]:
    """The least processor time, over all threads, of up to five runs; and the result."""
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _PATIENCE:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def run(program: str, *arguments: object, timeout: float = 3600) -> Usage:
    """Run a program of this Python environment."""
    command = [str(Path(sys.executable).with_name(program)), *map(str, arguments)]
    watch = [sys.executable, "-c", _WATCH, str(timeout)]
    wall, cpu, peak = subprocess.check_output([*watch, *command]).split()
    return Usage(float(wall), float(cpu), int(peak) * (1 if sys.platform == "darwin" else 1024))


def ceiling(work: str, seconds: float, found: float, most: float, unit: str) -> Result:
    """A figure that must stay under `most`."""
    figure, target = (f"{x:,.{0 if x >= 100 else 1}f}{unit}" for x in (found, most))
    return Result(work, duration(seconds), "", figure, f"under {target}", found < most)


def duration(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def race(work: str, ours: float, baseline: float, target: float, agrees: bool) -> Result:
    """Our time beside the baseline's. `target` is the least speed-up."""

    def times(ratio: float) -> str:
        return f"{ratio:.3g}× faster" if ratio >= 1 else f"{1 / ratio:.3g}× slower"

    ratio = baseline / ours if ours else math.inf
    goal = "no slower" if target == 1 else times(target)
    return Result(
        work, duration(ours), duration(baseline), times(ratio), goal, ratio >= target, bool(agrees)
    )
