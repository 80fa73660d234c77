"""Score estimators on one history of one case: logical failures over the true model's."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from driftdem.decoding.comparison import summarise, tally
from driftdem.decoding.statistics import Z95
from driftdem.rates.table import Rates
from driftdem.simulate.logical.blocks import Model, batches, decode
from driftdem.simulate.logical.schedule import spread
from driftdem.simulate.signals.spec import Trace
from driftdem.simulate.truth import true_rates
from driftdem.suite.cases import METHODS, make_world
from driftdem.suite.methods import fit
from driftdem.suite.shapes import CYCLES
from driftdem.suite.worlds import World, blocks_of

STARTS = spread(4000, 47_000, 100, CYCLES)
FAILURES = 3000
JITTER = 0.01

_PARTS = {"all": 0, "second half": CYCLES // 2}  # by their first cycle
_EVERY = 50  # cycles between the rates whose intervals are checked


class Scorer:
    """Fresh shots of a world's blocks, on which the true model fails at least `failures` times."""

    def __init__(self, world: World, seed: int, failures: int = FAILURES) -> None:
        self._seed = seed
        shots, found = 10 * failures, 0
        while found < failures:
            self._shots = list(batches(world.sampler, STARTS, world.block, shots, seed))
            self._true = self._decode(world.true_model)
            found = int(tally({"true": self._true})["errors"].sum())
            shots = int(shots * failures / (found + 1) * (1.05 + 2 / (found + 1) ** 0.5))

    def score(self, models: Mapping[str, Model]) -> pd.DataFrame:
        """`summarise`'s rows for the true model and these, by `part`: all blocks, and the late."""
        counts = tally({"true": self._true} | {k: self._decode(m) for k, m in models.items()})
        parts = {part: counts[counts["start"] >= first] for part, first in _PARTS.items()}
        return pd.concat(
            [summarise(rows).assign(part=part) for part, rows in parts.items()], ignore_index=True
        )

    def _decode(self, model: Model) -> pa.Table:
        return decode(self._shots, model, jitter=JITTER, seed=self._seed)


def coverage(world: World, rates: Rates) -> dict[str, float]:
    """The share of true rates within the 95% intervals, by part. Leakage has no true rates."""
    truth, experiment = world.truth, world.experiment
    if experiment and experiment.leakage:
        return {}
    if experiment and rates.labels != truth.labels:  # the estimate has hyperedges
        truth = true_rates(experiment, bin=_EVERY)
    times = np.arange((_EVERY - 1) // 2, CYCLES, _EVERY)
    p, stderr = rates.pooled(rates.row(times))
    inside = abs(p - truth.at(truth.row(times))) <= Z95 * stderr
    return {part: float(inside[times >= first].mean()) for part, first in _PARTS.items()}


def run_case(
    case: str,
    seed: int,
    methods: Sequence[str] = METHODS,
    *,
    trace: Trace | None = None,
    failures: int = FAILURES,
) -> pd.DataFrame:
    """One row for each `model` and `part`, with its `ratio` to the true model's failures.

    "mean" is no estimator, but the static model at the true mean. `coverage` is that of the
    estimators' 95% intervals.
    """
    world = make_world(case, seed, trace)
    models, windows = {}, {}
    covered: dict[tuple[str, str], float] = {}
    for method in methods:
        if method == "mean":
            models[method] = world.mean_model
        else:
            rates, windows[method] = fit(world, method, STARTS)
            models[method] = blocks_of(rates, world.block)
            covered |= {(method, part): x for part, x in coverage(world, rates).items()}
    rows = Scorer(world, seed, failures).score(models)
    rows["coverage"] = [
        covered.get(key, np.nan) for key in zip(rows["model"], rows["part"], strict=True)
    ]
    return rows.assign(case=case, seed=seed, window=rows["model"].map(windows).astype("Int64"))
