"""Logical error rates of several models, and their ratios on shared shots, with 95% intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from driftdem.decoding.statistics import Z95, wilson
from driftdem.errors import InputError

SATURATED = 0.4  # a memory that fails this often says little about its decoder

_BLOCK = ["block", "start", "cycles", "observables"]
_COUNTS = ["shots", "errors", "reference_errors", "both"]


def tally(outcomes: Mapping[str, pa.Table], reference: str = "true") -> pd.DataFrame:
    """Count each model's failures in each block, and those that it shares with the reference.

    Counts add: `summarise` takes the joined rows of any shards or independent trials, its own too.
    `paired` is false for a model that decoded shots of its own.
    """
    base = outcomes[reference]
    frames = []
    for name, table in outcomes.items():
        layout = table.select([*_BLOCK, "shots"])
        if not layout.equals(base.select(layout.column_names)):
            raise InputError(f"{name} and {reference} were not scored by the same protocol")
        frame = layout.to_pandas().assign(
            model=name,
            paired=name == reference or (_is_shared(table) and _is_shared(base)),
            is_reference=name == reference,
        )
        pairs = list(zip(_bits(table), _bits(base), strict=True))
        frame["errors"] = [mine.bit_count() for mine, _ in pairs]
        frame["reference_errors"] = [theirs.bit_count() for _, theirs in pairs]
        frame["both"] = [(mine & theirs).bit_count() for mine, theirs in pairs]
        frames.append(frame)
    keys = ["model", *_BLOCK, "paired", "is_reference"]
    return pd.concat(frames).groupby(keys, sort=False, as_index=False)[_COUNTS].sum()


def per_cycle(rate: Any, cycles: Any, observables: Any = 1) -> Any:
    """The failure rate per cycle that gives `rate` per shot: (1 - (1 - 2P)^(1/n)) / 2.

    Several observables are taken to fail independently and alike.
    """
    each = np.minimum(1 - (1 - rate) ** (1 / observables), 0.5)
    return 1 - ((1 + (1 - 2 * each) ** (1 / cycles)) / 2) ** observables


def summarise(counts: pd.DataFrame) -> pd.DataFrame:
    """One row for each model. Every figure has a `_low` and a `_high` column.

    `rate` is per shot, `ratio` is that over the reference's, and `delta` is the paper's Eq. 15:
    the ratio of the rates `per_cycle`, less one.
    """
    keys = ["model", "cycles", "observables", "paired", "is_reference"]
    t = counts.groupby(keys, sort=False, as_index=False)[_COUNTS].sum()
    n, cycles, k = (t[name].to_numpy() for name in ("shots", "cycles", "observables"))
    errors = t[["errors", "reference_errors"]].to_numpy().T
    rates = np.array([errors / n, *wilson(errors, n)])  # [estimate, low, high], [model, reference]
    cyclic = per_cycle(rates, cycles, k)
    each = 1 - (1 - rates) ** (1 / k)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Half a shot is taken from those that both fail, so that agreement is not certainty.
        shared = np.where(t["paired"], (t["both"] - 0.5).clip(0) / errors.prod(axis=0) - 1 / n, 0)
        spread = (1 - rates[0]) / errors, shared
        step = 1e-6
        slopes = np.log(cyclic[0] / per_cycle(rates[0] * (1 - step), cycles, k)) / step
        ratio = _ratio(rates, np.ones_like(slopes), *spread, errors.all(axis=0))
        delta = _ratio(cyclic, slopes, *spread, errors.all(axis=0) & (each[2] < 0.5).all(axis=0))
    ratio[:, t["is_reference"]] = delta[:, t["is_reference"]] = 1
    columns = {"rate": rates[:, 0], "per_cycle": cyclic[:, 0], "delta": delta - 1, "ratio": ratio}
    for name, values in columns.items():
        t[name], t[f"{name}_low"], t[f"{name}_high"] = values
    t["saturated"] = (each[0] >= SATURATED).any(axis=0)
    return t


def _ratio(
    values: np.ndarray, slopes: np.ndarray, own: np.ndarray, shared: np.ndarray, smooth: np.ndarray
) -> np.ndarray:
    """The ratio and its interval, from the (co)variances of the two rates' logarithms.

    Where that is not `smooth` (no failures, or saturation), the two intervals bound it.
    """
    ratio = values[0, 0] / values[0, 1]
    variance = (slopes**2 * own).sum(axis=0) - 2 * slopes.prod(axis=0) * shared
    width = np.exp(Z95 * np.sqrt(np.where(smooth, variance, 0).clip(0)))
    low = np.where(smooth, ratio / width, values[1, 0] / values[2, 1])
    high = np.where(smooth, ratio * width, values[2, 0] / values[1, 1])
    return np.array([ratio, low, high])


def _is_shared(table: pa.Table) -> bool:
    return all(table["shared"].to_pylist())


def _bits(table: pa.Table) -> list[int]:
    return [int.from_bytes(packed) for packed in table["failed"].to_pylist()]
