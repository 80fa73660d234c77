"""The time and memory of a function or a command, and the table row that reports them."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from driftdem.validation.results import Row, row

T = TypeVar("T")

HEADINGS = "Work", "driftdem", "Baseline", "Result", "Target", "Met", "Answers agree"

_TIME_RATIO = "time over the baseline's"
_PATIENCE = 3.0  # seconds after which work is not repeated
_REPEATS = 5
# A child's peak memory starts at its parent's, so a small process stands in between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[2:], check=True, timeout=float(sys.argv[1]))
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print("\\n", time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Usage(NamedTuple):
    seconds: float  # by the wall clock
    cpu: float  # processor seconds, over all threads
    bytes: int  # resident, at the peak
    output: str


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
    output, _, used = subprocess.check_output([*watch, *command], text=True)[:-1].rpartition("\n")
    wall, cpu, peak = used.split()
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(float(wall), float(cpu), int(peak) * unit, output)


def figure(work: str, value: float, unit: str, **details: Any) -> Row:
    """One line of the table.

    Its `details` may be a target (`at_most` or `at_least`), the `seconds` and `baseline_seconds`
    that the work took, and whether its answer `agrees` with the baseline's.
    """
    return row(work, unit, value, **details)


def race(work: str, seconds: float, baseline: float, **details: Any) -> Row:
    """Our time over the baseline's."""
    times = {"seconds": seconds, "baseline_seconds": baseline}
    return figure(work, seconds / baseline, _TIME_RATIO, **times, **details)


def peak_memory(work: str, used: Usage, **details: Any) -> Row:
    return figure(work, used.bytes / 1e6, "MB", seconds=used.cpu, **details)


def cells(result: Row) -> list[str]:
    """A row as text, under `HEADINGS`."""
    value, unit = result["value"], result["quantity"]
    times = (_duration(result[x]) if x in result else "" for x in ("seconds", "baseline_seconds"))
    target, met = "", None
    if "at_most" in result:
        target, met = f"at most {_amount(result['at_most'], unit)}", value <= result["at_most"]
    elif "at_least" in result:
        target, met = f"at least {_amount(result['at_least'], unit)}", value >= result["at_least"]
    verdicts = ("" if x is None else "yes" if x else "NO" for x in (met, result.get("agrees")))
    return [result["case"], *times, _amount(value, unit), target, *verdicts]


def _amount(value: float, unit: str) -> str:
    if math.isnan(value):
        return ""
    number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{number}× the time" if unit == _TIME_RATIO else f"{number} {unit}"


def _duration(seconds: float) -> str:
    return _amount(seconds, "s") if seconds >= 1 else _amount(seconds * 1e3, "ms")
