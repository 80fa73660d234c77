"""The commands of this checkout beside those of another, such as the last release."""

import math
import os
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

from benchmark.measure import Usage, figure, race, run
from benchmark.records import Records
from driftdem.validation.results import Row

_HERE = Path(__file__).parents[2]


def checkout(records: Records) -> Iterator[Row]:
    """The variable BASELINE names the root of the other checkout."""
    if not (other := os.environ.get("BASELINE")):
        yield figure("Another checkout: the variable BASELINE names none", math.nan, "")
        return
    shots, history, large = records.shots(10**5), records.history(10**5), records.large()
    rates, flips = ["--rates", "rates.parquet"], ["--out", "flips.b8"]
    estimate, decode = ["estimate", "--out", "rates.parquet"], ["predict", *rates, *flips, "--in"]
    commands: dict[str, list[object]] = {
        "`estimate --method static`, 10^5 shots": [*estimate, *shots.flags(), "--method", "static"],
        "`estimate --causal`, 10^5 shots": [*estimate, *shots.flags(), "--causal"],
        "`estimate`, 10^5 shots": [*estimate, *shots.flags()],
        "Its `predict`": [*decode, shots.events],
        "Its `predict --decoder correlated`": [*decode, shots.events, "--decoder", "correlated"],
        "`estimate`, one shot of 10^5 cycles": [*estimate, *history.flags()],
        "Its `predict --decoder belief`": [*decode, history.events, "--decoder", "belief"],
        "`estimate` on the d = 7 record": [*estimate, *large.flags()],
        "Its `findings`": ["findings", *rates],
        "Its `dem`": ["dem", *rates, "--out", "fitted.dem"],
    }
    for work, command in commands.items():
        ours, theirs = (
            _run_in(root, records.folder / name, command)
            for name, root in (("ours", _HERE), ("theirs", Path(other).resolve()))
        )
        yield race(work, ours.cpu, theirs.cpu, at_most=1)


def _run_in(root: Path, folder: Path, command: list[object]) -> Usage:
    """The quicker of two runs of a checkout's command. The first may fill Numba's cache."""
    folder.mkdir(exist_ok=True)
    with chdir(folder), patch.dict(os.environ, PYTHONPATH=str(root / "workflow")):
        runs = [run("python", "-m", "driftdem", *command) for _ in range(2)]
    return min(runs, key=lambda used: used.cpu)
