"""What changed between two records of a chip, and what that costs. See docs/transfer.md."""

from typing import Any

import numpy as np
import stim

from driftdem.compat.warnings import stored_warnings
from driftdem.decoding.names import BUILT_IN
from driftdem.diagnosis.differences import Differences
from driftdem.errors import Concern, InputError
from driftdem.logical.forecast import precision_for
from driftdem.logical.gains import gains
from driftdem.rates.table import Rates, Table, require_rates
from driftdem.structure.find import find_structure
from driftdem.structure.generic import is_noiseless
from driftdem.structure.names import some

_LEVEL = 0.01
_COSTS = ("cost", "cost_low", "cost_high")
_UNRELIABLE = {Concern.SHOT_LENGTH, Concern.OTHER_EVENTS, Concern.POST_SELECTED}


def compare(
    rates: Rates, to: Rates | stim.Circuit, *, decoder: str = "matching", effort: float = 1.0
) -> dict[str, Any]:
    """The operations whose noise differs between two records of one chip, the costliest first.

    `rates` is the earlier record and `to` the later. If `to` is a noisy circuit, it is taken as the
    calibration, which came before. Records are compared by their means, and may be of different
    circuits. Costs are simulated with `decoder`, as in `budget`. The result is plain JSON data;
    docs/transfer.md lists its keys.
    """
    require_rates(rates)
    if isinstance(to, stim.Circuit):
        found = Differences(calibration(to), rates)
    else:
        require_rates(to)
        found = Differences(rates, to)
    entries: list[dict[str, Any]] = [
        change.entry | dict.fromkeys(_COSTS) for change in found.changes
    ]
    result: dict[str, Any] = {
        "changed": bool(entries) or found.p_value < _LEVEL,
        "p_value": found.p_value,
        "changes": entries,
        "detectors": found.detectors,
        "decoder": decoder,
        "per": "cycle" if found.frame.axis == "rounds" else "shot",
        "logical_error_rate": None,
        "warnings": _warnings(found),
    }
    try:
        precision_for(found.frame, decoder, effort)
    except InputError as error:
        if decoder not in BUILT_IN or not effort > 0:
            raise
        result["warnings"].append(f"the changes have no costs, and go by significance: {error}")
        return result

    # The simulated side either has the changes, which are then undone, or else is given them.
    sign = 1 if found.simulated is found.after else -1
    added = np.array([change.added for change in found.changes])
    falls = gains(found.simulated, -sign * added, decoder=decoder, effort=effort) if entries else []
    for entry, fall in zip(entries, falls, strict=True):
        costs = sign * fall["gain"], *sorted(sign * fall[key] for key in ("low", "high"))
        entry.update(zip(_COSTS, costs, strict=True))
        result["logical_error_rate"] = fall["rate"]
    entries.sort(key=lambda entry: -abs(entry["cost"]))
    return result


def calibration(circuit: stim.Circuit) -> Rates:
    """The noise of a circuit, as constant rates that no record is behind."""
    if is_noiseless(circuit):
        raise InputError("the circuit has no noise to compare with")
    s = find_structure(circuit)
    return Rates(
        s, "shots", np.array([0, 1]), Table(s.prior[None], 0 * s.prior[None]), np.zeros((0, 2))
    )


def _warnings(found: Differences) -> list[str]:
    texts = [
        f"{side}: {warning}"
        for side, rates in (("before", found.before), ("after", found.after))
        for warning in stored_warnings(rates.info)
        if warning.kind in _UNRELIABLE
    ]
    left = [f"D{x['detector']}" for x in found.detectors if not x["explained"]]
    if left and found.frame.structure.circuit:
        texts.append(
            f"the cause of the change at {some(left)} is unknown: no few operations reproduce it"
        )
    return texts
