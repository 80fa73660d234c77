"""Score estimators on one history of one case: logical failures over the true model's."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from driftdem.correlators.counts import Counts, count
from driftdem.decoding.comparison import summarise, tally
from driftdem.decoding.statistics import Z95
from driftdem.dem.graph import LEAST
from driftdem.errors import InputError
from driftdem.estimation.estimate import estimate
from driftdem.events.record import Events
from driftdem.rates.table import Rates
from driftdem.simulate.logical.blocks import Model, batches, decode
from driftdem.simulate.logical.protocol import spread
from driftdem.simulate.signals.spec import Trace
from driftdem.simulate.truth import true_rates
from driftdem.structure.model import Structure
from driftdem.structure.project import project
from driftdem.suite.cases import METHODS, make_history
from driftdem.suite.histories import History, blocks_of
from driftdem.suite.shapes import CYCLES
from driftdem.windows.iterative import iterative
from driftdem.windows.relative import relative
from driftdem.windows.sliding import sliding
from driftdem.windows.static import static

WINDOWS = (250, 500, 1000, 1500, 2000, 3000, 4000, 6000, 8000, 12000, 16000, 32000)

_BIN = 50
WINDOWED: dict[str, Callable[[Counts, int], Rates]] = {
    "sliding": sliding,
    "iterative": iterative,
    "relative": lambda counts, length: relative(counts, 2000, smooth=length),
}
STARTS = spread(4000, 47_000, 100, CYCLES)
FAILURES = 3000
JITTER = 0.01

_PARTS = {"all": 0, "second half": CYCLES // 2}  # by their first cycle
_EVERY = 50  # cycles between the rates whose intervals are checked


def fit(history: History, method: str, times: np.ndarray) -> tuple[Rates, int | None]:
    """The method's rates, and the window that it was given, if any.

    The paper's methods get an advantage that no user has: of `WINDOWS`, the one whose rates at
    `times` are nearest to the truth.
    """
    if method in ("auto", "causal"):
        return estimate(
            history.structure, history.events, axis="rounds", causal=method != "auto"
        ), None
    if method != "static" and method not in WINDOWED:
        raise InputError(f"no method {method!r}: use {', '.join(METHODS)}")
    counts = count(project(history.structure), history.events, "rounds", _BIN)
    if method == "static":
        return static(counts), None
    fits = ((WINDOWED[method](counts, window), window) for window in WINDOWS)
    return min(fits, key=lambda fit: _cross_entropy(history.truth, fit[0], times))


def _cross_entropy(truth: Rates, rates: Rates, times: np.ndarray) -> float:
    p, q = truth.p[truth.row(times)], rates.p[rates.row(times)].astype(float).clip(min=LEAST)
    return float(-(p * np.log(q) + (1 - p) * np.log1p(-q)).sum())


class Scorer:
    """Fresh shots of a history's blocks, enough for the true model to fail `failures` times."""

    def __init__(self, history: History, seed: int, failures: int = FAILURES) -> None:
        self._seed = seed
        shots, found = 10 * failures, 0
        while found < failures:
            self._shots = list(batches(history.sampler, STARTS, history.block, shots, seed))
            self._true = self._decode(history.true_model)
            found = int(tally({"true": self._true})["errors"].sum())
            shots = int(shots * failures / (found + 1) * (1.05 + 2 / (found + 1) ** 0.5))

    def score(self, models: Mapping[str, Model]) -> pd.DataFrame:
        """`summarise`'s rows for the true model and these, over all blocks and the second half."""
        counts = tally({"true": self._true} | {k: self._decode(m) for k, m in models.items()})
        parts = {part: counts[counts["start"] >= first] for part, first in _PARTS.items()}
        return pd.concat(
            [summarise(rows).assign(part=part) for part, rows in parts.items()], ignore_index=True
        )

    def _decode(self, model: Model) -> pa.Table:
        return decode(self._shots, model, jitter=JITTER, seed=self._seed)


def coverage(history: History, rates: Rates) -> dict[str, float]:
    """The fraction of true rates within the 95% intervals, by part. Leakage has no true rates."""
    truth, experiment = history.truth, history.experiment
    if experiment and experiment.leakage:
        return {}
    if experiment and rates.labels != truth.labels:  # the estimate has hyperedges
        truth = true_rates(experiment, bin=_EVERY)
    times = np.arange((_EVERY - 1) // 2, CYCLES, _EVERY)
    # The fit may have added mechanisms, for a fault that it suspects. They have no true rate.
    column = {label: k for k, label in enumerate(rates.labels)}
    columns = [column[label] for label in truth.labels[: truth.structure.bulk]]
    p, stderr = (x[:, columns] for x in rates.pooled(rates.row(times)))
    inside = abs(p - truth.at(truth.row(times))) <= Z95 * stderr
    return {part: float(inside[times >= first].mean()) for part, first in _PARTS.items()}


def run_case(
    case: str,
    seed: int,
    methods: Sequence[str] = METHODS,
    *,
    trace: Trace | None = None,
    failures: int = FAILURES,
    own: Mapping[str, Callable[[Structure, Events], Rates]] | None = None,
) -> pd.DataFrame:
    """One row for each `model` and `part`, with its `ratio` to the true model's failures.

    "mean" is no estimator, but the static model at the true mean. `coverage` is that of the
    estimators' 95% intervals. `own` are further estimators, by name.
    """
    history = make_history(case, seed, trace)
    models, windows = {}, {}
    covered: dict[tuple[str, str], float] = {}
    for method in methods:
        if method == "mean":
            models[method] = history.mean_model
        else:
            rates, windows[method] = fit(history, method, STARTS)
            models[method] = blocks_of(rates, history.block)
            covered |= {(method, part): x for part, x in coverage(history, rates).items()}
    for name, estimator in (own or {}).items():
        rates = estimator(history.structure, history.events)
        models[name] = blocks_of(rates, history.block)
        if rates.info.get("has_stderr", True):
            covered |= {(name, part): x for part, x in coverage(history, rates).items()}
    rows = Scorer(history, seed, failures).score(models)
    rows["coverage"] = [
        covered.get(key, np.nan) for key in zip(rows["model"], rows["part"], strict=True)
    ]
    return rows.assign(case=case, seed=seed, window=rows["model"].map(windows).astype("Int64"))
