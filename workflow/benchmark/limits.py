"""Whether the largest inputs that are accepted really run, under caps on time and memory."""

import os
import shutil
from collections.abc import Iterator
from contextlib import chdir
from subprocess import CalledProcessError

from benchmark.largest import CASES
from benchmark.measure import Result, duration, run
from benchmark.records import Records

_MOST_SECONDS, _MOST_BYTES = 900, 8e9  # for any one command


def limits(records: Records) -> Iterator[Result]:
    """The variable LIMITS may name some, as in LIMITS="MAX_JOBS MAX_COUNTS"."""
    target = f"under {_MOST_SECONDS} s and {_MOST_BYTES / 1e9:.0f} GB"
    for name in os.environ.get("LIMITS", "").split() or CASES:
        (folder := records.folder / name).mkdir()
        commands = CASES[name](folder)
        try:
            with chdir(folder):
                used = [run(str(x), *rest, timeout=_MOST_SECONDS) for x, *rest in commands]
        except CalledProcessError:
            yield Result(f"`{name}`", "", "", "failed, or ran out of time", target, False, False)
        else:
            peak = max(x.bytes for x in used)
            times = ", ".join(duration(x.cpu) for x in used)
            yield Result(f"`{name}`", times, "", f"{peak / 1e9:.1f} GB", target, peak < _MOST_BYTES)
        shutil.rmtree(folder)
