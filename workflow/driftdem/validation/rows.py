"""Counts of failures and of false alarms, as rows of a table with their 95% intervals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from driftdem.decoding.statistics import Z95, wilson

Row = dict[str, Any]


def alarms(count: int, records: int) -> Row:
    low, high = map(float, wilson(count, records))
    return {"records": records, "alarms": count, "low": low, "high": high}


def paired(wrong: np.ndarray, reference: np.ndarray) -> Row:
    """Failed shots, and their excess over the reference's, whose margin is McNemar's."""
    low, high = (round(float(x) * len(wrong)) for x in wilson(wrong.sum(), len(wrong)))
    row = {"shots": len(wrong), "failures": wrong.sum(), "low": low, "high": high}
    margin = round(Z95 * (wrong != reference).sum() ** 0.5)
    return row | {"excess": wrong.sum() - reference.sum(), "margin": margin}


def compared(case: str, flips: np.ndarray, ways: Mapping[str, np.ndarray]) -> Iterator[Row]:
    """Each way's predictions of the same shots, beside the first's."""
    wrong = {name: (guess != flips).any(axis=1) for name, guess in ways.items()}
    first = next(iter(wrong.values()))
    return ({"case": case, "way": name, **paired(x, first)} for name, x in wrong.items())
