"""The estimators that the suite compares."""

from collections.abc import Callable

import numpy as np

from driftdem.correlators.counts import Counts, count
from driftdem.dem.graph import LEAST
from driftdem.errors import InputError
from driftdem.estimation.estimate import estimate
from driftdem.rates.table import Rates
from driftdem.structure.project import project
from driftdem.suite.cases import METHODS
from driftdem.suite.worlds import World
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


def fit(world: World, method: str, times: np.ndarray) -> tuple[Rates, int | None]:
    """The method's rates, and the window that it was given, if any.

    The paper's methods get an advantage that no user has: of `WINDOWS`, the one whose rates at
    `times` are nearest to the truth.
    """
    if method in ("auto", "causal"):
        return estimate(world.structure, world.events, axis="rounds", causal=method != "auto"), None
    if method != "static" and method not in WINDOWED:
        raise InputError(f"no method {method!r}: use {', '.join(METHODS)}")
    counts = count(project(world.structure), world.events, "rounds", _BIN)
    if method == "static":
        return static(counts), None
    fits = ((WINDOWED[method](counts, window), window) for window in WINDOWS)
    return min(fits, key=lambda fit: _cross_entropy(world.truth, fit[0], times))


def _cross_entropy(truth: Rates, rates: Rates, times: np.ndarray) -> float:
    p, q = truth.p[truth.row(times)], rates.p[rates.row(times)].astype(float).clip(min=LEAST)
    return float(-(p * np.log(q) + (1 - p) * np.log1p(-q)).sum())
