"""The fitted series as a table, with a new row only where something has moved."""

import numpy as np
from scipy import sparse

from driftdem.events.record import Events
from driftdem.fit.chip import ChipSeries, fit_chip
from driftdem.fit.faults import KnownFaults
from driftdem.fit.iteration import Fitting
from driftdem.fit.series import CHIP, product
from driftdem.rates.factored import Factored, Layer
from driftdem.rates.table import moving_rows

_SAME = 0.5  # standard errors by which a series must move for a new row
_FINEST = 0.002  # and relative change: less than this matters to nobody


def factored(
    model: Fitting, events: Events, known: KnownFaults, edges: np.ndarray
) -> tuple[np.ndarray, Factored]:
    """The bounds of the rows, and the table. `edges` bound the bins of the model's series."""
    layout, level, spread = model.levels.layout, model.levels.p, model.levels.spread
    factors = [factor for name, factor in model.factors.items() if name != CHIP]
    drift = product(factors, model.drift.shape)
    chip = fit_chip(layout, events, known, level, drift, edges, drifts=model.drifts)
    if chip is None:
        chip = ChipSeries(edges[[0, -1]], np.ones(1), np.zeros(1))
        factors = list(model.factors.values())
    scale = np.average(chip.x, weights=np.diff(chip.edges))
    everything = sparse.csr_array(np.ones((1, len(layout.classes)), np.float32))
    parts = [(everything, chip.x[None] / scale, chip.variance[None] / scale**2, chip.edges)]
    parts += [(f.weights, f.x, f.variance, edges) for f in factors]
    thinned = [_thinned(*part) for part in parts]
    rows = np.unique(np.concatenate([known.edges, *(bounds for *_, bounds in thinned)]))
    layers = tuple(
        Layer(loadings, x, variance, np.searchsorted(bounds, rows[:-1], side="right") - 1)
        for loadings, x, variance, bounds in thinned
        if x.size
    )
    level, spread = (np.asarray(x, np.float32) for x in (level * scale, spread))
    faults = tuple(x._replace(exponents=x.exponents[layout.classes]) for x in known.at(rows[:-1]))
    high = layout.high[layout.classes]
    return rows, Factored(len(rows) - 1, layout.unit, level, spread, high, layers, faults=faults)


def _thinned(
    weights: sparse.csr_array, x: np.ndarray, variance: np.ndarray, edges: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """Without the series that stand still, and averaged over the bins in which none moves."""
    moving = np.flatnonzero(np.ptp(x, axis=1) > _FINEST)
    x, variance = (np.ascontiguousarray(y[moving].T) for y in (x, variance))
    rows = moving_rows(x, np.maximum(_SAME * np.sqrt(variance), _FINEST * x))
    bounds, sizes = np.append(edges[rows], edges[-1]), np.diff(edges)[:, None]
    x, variance = (
        (np.add.reduceat(y * sizes, rows) / np.diff(bounds)[:, None]).astype(np.float32)
        for y in (x, variance)
    )
    return sparse.csr_array(weights[moving].T), x, variance, bounds
