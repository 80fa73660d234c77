"""The processor time of whole runs of the workflow, and of a campaign."""

import math
import os
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from benchmark.measure import figure, peak_memory, race, run
from benchmark.records import Records
from driftdem.pipeline.project import init
from driftdem.validation.results import Row

_IDLE = 3.0  # seconds, for a run with nothing to do
_CAMPAIGN = 1.5  # times the sum of the runs' own commands
_FEW = 2  # runs, beside which the memory of all is shown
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


def quick(records: Records) -> Iterator[Row]:
    return _whole(records.folder / "quick", "config/quick.yaml")


def paper(records: Records) -> Iterator[Row]:
    return _whole(records.folder / "paper", "config/config.yaml")


def _whole(folder: Path, config: str) -> Iterator[Row]:
    init(folder)
    (folder / "sitecustomize.py").write_text(_CLOCK)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    command = "--cores", 1, "--quiet", "all", "--configfile", config
    with chdir(folder), patch.dict(os.environ, PYTHONPATH=path):
        used = run("snakemake", *command)
        idle = min(run("snakemake", *command).seconds for _ in range(3))
    decoding = sum(map(float, (folder / "decoding.log").read_text().split()))
    yield peak_memory(f"`snakemake` on `{config}`", used)
    yield figure("Its time in PyMatching", 100 * decoding / used.cpu, "%")
    yield figure("The same again, with nothing to do", idle, "s", at_most=_IDLE)


def campaign(records: Records) -> Iterator[Row]:
    """The runs of DRIFTDEM_DATA/campaign at once, beside a command for each step of each run."""
    found = Path(os.environ.get("DRIFTDEM_DATA", ""), "campaign").glob("*/detection_events.b8")
    if not (runs := sorted(path.parent for path in found)):
        yield figure("The campaign: DRIFTDEM_DATA has no runs in campaign/", math.nan, "")
        return
    rates, flips = records.folder / "run.parquet", records.folder / "run.b8"

    def steps(folder: Path) -> list[float]:
        commands = (
            ("estimate", "--in", folder, "--out", rates),
            ("predict", "--rates", rates, "--in", folder, "--out", flips),
            ("budget", "--rates", rates),
        )
        return [run("driftdem", *command).cpu for command in commands]

    steps(runs[0])  # fills Numba's cache
    estimates, predictions, budgets = np.sum([steps(folder) for folder in runs], axis=0)
    with TemporaryDirectory() as out:
        whole = run("driftdem", "campaign", "--in", *runs, "--out", Path(out, "all"))
        some = run("driftdem", "campaign", "--in", *runs[-_FEW:], "--out", Path(out, "some"))
    work = f"`campaign` on {len(runs)} runs, less their budgets, beside `estimate` and `predict`"
    yield race(work, whole.cpu - budgets, estimates + predictions, at_most=_CAMPAIGN)
    yield peak_memory("Its largest process", whole)
    yield peak_memory(f"The same on its last {_FEW} runs", some)
