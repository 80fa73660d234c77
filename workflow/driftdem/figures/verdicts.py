"""A row of the table of claims, and the rule that says whether we agree with it."""

from math import isnan
from typing import NamedTuple


class Interval(NamedTuple):
    """Our value and its 95% interval, which has no width if the value is exact."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, margin: float = 0) -> "Interval":
        return cls(value, value - margin, value + margin)


class Claim(NamedTuple):
    place: str
    quantity: str
    paper: str
    ours: str
    interval_95: str
    agrees: str


def equals(place: str, quantity: str, paper: float, ours: Interval) -> Claim:
    """The paper gives a number: we agree if our interval holds it."""
    verdict = "yes" if ours.low <= paper <= ours.high else "no"
    return _claim(place, quantity, f"{paper:.4g}", ours, verdict)


def within(
    place: str,
    quantity: str,
    paper: str,
    ours: Interval,
    low: float = -float("inf"),
    high: float = float("inf"),
    *,
    saturated: bool = False,
) -> Claim:
    """The paper gives a range: our interval lies inside it, outside it, or across its edge."""
    inside, outside = low <= ours.low and ours.high <= high, ours.high <= low or high <= ours.low
    verdict = "yes" if inside else "no" if outside else "undecided"
    return _claim(place, quantity, paper, ours, "saturated" if saturated else verdict)


def _claim(place: str, quantity: str, paper: str, ours: Interval, verdict: str) -> Claim:
    interval = f"[{ours.low:.4g}, {ours.high:.4g}]" if ours.low != ours.high else "exact"
    if isnan(ours.low):
        interval, verdict = "one trial", "undecided"
    return Claim(place, quantity, paper, f"{ours.value:.4g}", interval, verdict)
