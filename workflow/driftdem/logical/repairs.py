"""What removing a broken part would gain, which stands in for its derivative in the shares."""

from typing import NamedTuple

import numpy as np

from driftdem.logical.forecast import (
    Forecast,
    Precision,
    failure_rate,
    mean_hazard,
    simulate,
    variance,
)
from driftdem.logical.layout import Layout
from driftdem.logical.regimes import Regime
from driftdem.logical.shares import Entry, Parts
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY


class Repaired(NamedTuple):
    """What removing some broken parts does in one regime."""

    removed: np.ndarray  # [parts]
    gain: np.ndarray  # [replicates, parts]: the fall of the hazard, divided among them
    added: np.ndarray  # [replicates, parts]: to their derivatives, to make these the gain


def simulate_repairs(
    layout: Layout, parts: Parts, regime: Regime, slope: np.ndarray, precision: Precision
) -> list[Repaired]:
    """Near one half a derivative vanishes, so the gain of removing the part takes its place.

    The two agree where failures are linear in the part's strength. A derivative that is clearly the
    larger stays: several of the part's errors are then in each failure.
    """
    repairs, found = parts.repairs(regime.weights, regime.levels), []
    for k, (levels, removed) in enumerate(repairs, 1):
        forecast = Forecast(layout, levels, regime.time, [regime.time, k])
        simulate([forecast], np.ones(1), np.inf, precision.at(len(repairs) ** -0.5))
        gain, own = regime.hazard[:, 0] - forecast.hazard()[:, 0], slope @ removed
        if forecast.saturated():
            gain[:] = 0
        errors = parts.errors(regime.weights) * removed
        divided = np.outer(gain, errors / max(errors.sum(), TINY))
        steep = own[0] - 2 * np.sqrt(variance(own)) > gain[0]
        added = np.zeros_like(slope) if steep else divided - slope * removed
        found.append(Repaired(removed, divided, added))
    return found


def broken_parts(
    rates: Rates,
    parts: Parts,
    regimes: list[Regime],
    repairs: list[list[Repaired]],
    saturation: float,
) -> list[Entry]:
    """Each broken source or site, with the fraction of the record's failures that it adds."""
    if not any(repairs):
        return []
    rows, members = parts.listings()["sources" if rates.structure.circuit else "sites"]
    durations = np.array([regime.weights.sum() for regime in regimes])
    hazards = np.column_stack([regime.hazard[:, 0] for regime in regimes])
    removed = sum(x.removed for found in repairs for x in found) @ members
    entries = []
    for k in np.flatnonzero(removed >= 0.5 * min(removed.max(), 1)).tolist():
        column = members[:, [k]].toarray()[:, 0]
        gains = [sum((x.gain @ column for x in found), 0 * hazards[:, 0]) for found in repairs]
        both = np.array([hazards, hazards - np.column_stack(gains)])
        before, after = mean_hazard(both, durations, saturation)
        if rates.axis == "shots":
            before, after = (failure_rate(x, rates.structure) for x in (before, after))
        gain = 1 - after / np.maximum(before, TINY)
        entries.append(
            rows[k] | {"gain": float(gain[0]), "gain_stderr": float(np.sqrt(variance(gain)))}
        )
    return sorted(entries, key=lambda entry: -entry["gain"])
