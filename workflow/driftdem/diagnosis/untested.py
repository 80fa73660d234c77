"""What the drift tests cannot see in a record, for `findings` to say beside its verdict."""

import numpy as np

from driftdem.compat.warnings import stored_warnings
from driftdem.correlators.detections import DetectionCounts
from driftdem.errors import Concern
from driftdem.rates.table import Rates
from driftdem.structure.sites import Sites

_FEWEST_BINS = 16  # the tests measure their own variance, from neighbouring bins
_FEWEST_DETECTIONS = 10  # not even a series that falls silent halfway would be significant
_LONG = 100  # cycles: fewer are over before a chip is likely to drift
_FEW_CYCLES = 0.05  # of a shot: every shot has first and last cycles, which need no mention
_SATURATED = 0.02  # a detector this near to one half hardly changes with its errors
_LISTED = 4


def obstacle(rates: Rates, activity: DetectionCounts) -> str | None:
    """Why no drift can be tested at all, if so."""
    s, bins = rates.structure, int(np.count_nonzero(activity.samples))
    if rates.info.get("ordered") is False:
        return "Drift was not tested: the shots look sorted or grouped, so their order is not time."
    if bins < _FEWEST_BINS:
        unit = "shots" if rates.axis == "shots" else "repeating cycles"
        within = "" if s.bulk else ", and no repeating cycle was found within a shot"
        return (
            f"Drift was not tested: that needs {_FEWEST_BINS} {unit}, "
            f"but the record has {bins}{within}."
        )
    if (detections := activity.counts[:, activity.ends[:, 1] < 0].sum()) < _FEWEST_DETECTIONS:
        return f"Drift was not tested: there are too few detections ({detections})."
    return None


def blind_spots(rates: Rates, activity: DetectionCounts) -> list[str]:
    """The parts of a tested record that the tests do not reach."""
    s, shots, found = rates.structure, rates.info.get("shots", 1), []
    if rates.axis == "rounds":
        if (left := s.cycles - int(activity.samples.sum()) // shots) > _FEW_CYCLES * s.cycles:
            found.append(
                f"{left:,} of the {s.cycles:,} cycles lie outside the repeating blocks, "
                "or at their starts, and are not tested."
            )
        if shots > 1:
            found.append(
                f"The {shots:,} shots are pooled, so drift from one shot to the next is not "
                "tested; the shots axis tests that."
            )
    elif s.cycles >= _LONG or len(s.loops) > 1:
        found.append(
            f"The {s.cycles:,} cycles of a shot are pooled, so drift within a shot is not "
            "tested; the rounds axis tests that."
        )
    elif not s.loops and s.num_detectors > shots:
        found.append("No repeating cycle was found, so drift within a shot is not tested.")

    misfits = any(warning.kind == Concern.MISFIT for warning in stored_warnings(rates.info))
    if misfits and "discovery" not in rates.info:
        found.append("What the model lacks was not sought, though it misfits: use --discover.")

    names = np.array(Sites(s).names)
    detections = activity.counts[:, : len(names)].sum(axis=0)
    fractions = detections / activity.chances[: len(names)]
    selected = np.isin(Sites(s).detectors, s.post_selected)  # the estimate has warned of those
    for blind, why in (
        (abs(fractions - 0.5) < _SATURATED, "detections are as likely as not"),
        (
            (detections < _FEWEST_DETECTIONS) & ~selected,
            f"there are under {_FEWEST_DETECTIONS} detections",
        ),
    ):
        if blind.any():
            more = f" and {blind.sum() - _LISTED:,} more" if blind.sum() > _LISTED else ""
            where = ", ".join(f"D{name}" for name in names[blind][:_LISTED])
            found.append(f"Drift would hardly show at {where}{more}, where {why}.")
    return found
