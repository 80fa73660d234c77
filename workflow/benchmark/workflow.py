"""The processor time of whole runs of the workflow, and how much of it is PyMatching's own."""

import os
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

from benchmark.measure import Result, ceiling, duration, run
from benchmark.records import Records
from driftdem.pipeline.project import init

_IDLE = 3.0  # seconds, for a run with nothing to do
# Python runs this at the start of every job. In those that decode, it logs the time of each batch.
_CLOCK = """
import sys, time
if "/logical/" in sys.orig_argv[-1]:
    from pymatching import Matching

    def timed(*given, decode=Matching.decode_batch, **named):
        start, flips = time.process_time(), decode(*given, **named)
        print(time.process_time() - start, file=log)
        return flips

    log, Matching.decode_batch = open("decoding.log", "a", buffering=1), timed
"""


def quick(records: Records) -> Iterator[Result]:
    return _whole(records.folder / "quick", "config/quick.yaml")


def paper(records: Records) -> Iterator[Result]:
    return _whole(records.folder / "paper", "config/config.yaml")


def _whole(folder: Path, config: str) -> Iterator[Result]:
    init(folder)
    (folder / "sitecustomize.py").write_text(_CLOCK)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    command = "--cores", 1, "--quiet", "all", "--configfile", config
    with chdir(folder), patch.dict(os.environ, PYTHONPATH=path):
        used = run("snakemake", *command)
        idle = min(run("snakemake", *command).seconds for _ in range(3))
    decoding = sum(map(float, (folder / "decoding.log").read_text().split()))
    figure = f"{decoding / used.cpu:.0%} in PyMatching, {used.bytes / 1e6:,.0f} MB"
    yield Result(f"`snakemake` on `{config}`", duration(used.cpu), "", figure)
    yield ceiling("The same again, with nothing to do", idle, idle, _IDLE, " s")
