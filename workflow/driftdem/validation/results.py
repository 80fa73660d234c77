"""The row that every study writes: one quantity of one case, with its 95% interval."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from driftdem.decoding.comparison import summarise
from driftdem.decoding.statistics import wilson
from driftdem.errors import DataWarning

Row = dict[str, Any]

COLUMNS = ("case", "quantity", "value", "low", "high")


def row(
    case: str, quantity: str, value: Any, low: Any = math.nan, high: Any = math.nan, **details: Any
) -> Row:
    """One result. Each of the `details` becomes a further column of the table."""
    return dict(zip(COLUMNS, (case, quantity, value, low, high), strict=True)) | details


def proportion(case: str, quantity: str, outcomes: ArrayLike, **details: Any) -> Row:
    """The fraction of independent trials whose outcome is true, with Wilson's interval."""
    count, trials = int(np.count_nonzero(outcomes)), int(np.size(outcomes))
    low, high = map(float, wilson(count, trials)) if trials else (0.0, 1.0)
    value = count / trials if trials else math.nan
    return row(case, quantity, value, low, high, count=count, of=trials, **details)


def paired(
    case: str, quantity: str, failed: np.ndarray, reference: np.ndarray, **details: Any
) -> Row:
    """The ratio of the shots that `failed` to those that failed in a `reference` decoding.

    Both decoded the same shots. The interval allows for that, as the suite's does.
    """
    counts = {
        "shots": len(failed),
        "errors": np.count_nonzero(failed),
        "reference_errors": np.count_nonzero(reference),
        "both": np.count_nonzero(failed & reference),
    }
    labels = {"model": quantity, "cycles": 1, "observables": 1, "paired": True}
    found = summarise(pd.DataFrame([counts | labels | {"is_reference": failed is reference}]))
    ratio, low, high = found[["ratio", "ratio_low", "ratio_high"]].iloc[0]
    sizes = {"count": counts["errors"], "reference": counts["reference_errors"], "of": len(failed)}
    return row(case, quantity, ratio, low, high, **sizes, **details)


def compared(
    case: str, flips: np.ndarray, predictions: Mapping[str, np.ndarray], **details: Any
) -> Iterator[Row]:
    """For each named prediction of the same shots, its failures over those of the first."""
    failed = {name: (guess != flips).any(axis=1) for name, guess in predictions.items()}
    first = next(iter(failed.values()))
    return (paired(case, name, x, first, **details) for name, x in failed.items())


def write(path: Path, *parts: Iterable[Row]) -> None:
    """Save rows as CSV. Warnings about the data are silenced while generators make the rows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        rows = [result for part in parts for result in part]
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=COLUMNS)
    table.to_csv(path, index=False, float_format="%.6g")
