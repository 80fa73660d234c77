"""What an experimentalist asks first: is there drift, and of what kind, when, where and why?"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from driftdem.compat.warnings import stored_warnings
from driftdem.diagnosis.blame import Blame
from driftdem.diagnosis.leaks import with_leakage
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.diagnosis.untested import blind_spots, obstacle
from driftdem.drift.lines import Line
from driftdem.drift.significance import LEVEL
from driftdem.errors import Concern
from driftdem.faults.diagnosis import Diagnosis
from driftdem.faults.features import Change, SlowDrift
from driftdem.faults.finding import BROKEN_Z, Finding
from driftdem.faults.pursuit import trials
from driftdem.faults.selection import CHIP
from driftdem.faults.unexplained import unexplained
from driftdem.rates.table import Rates, require_rates
from driftdem.structure.sites import Sites

_LEAST_P = 1e-300
_CARRIED = (Concern.NOT_CONVERGED,)  # warnings of the fit that bear on what is named here


def findings(rates: Rates) -> dict[str, Any]:
    """Test the record behind `rates` for drift and for faults; list them, with their sources.

    The result is plain JSON data, with times in cycles or shots; docs/diagnosis.md lists its keys.
    `drift` is None if the record cannot be tested, and `untested` says what the tests do not reach.
    The tests read the detection counts that `rates` carry, so they are the same for every method.
    """
    require_rates(rates)
    counts, sites = rates.activity, Sites(rates.structure)
    result: dict[str, Any] = {"drift": None, "p_value": 1.0, "axis": rates.axis}
    result |= {**_places(sites, ()), "lines": [], "events": [], "unmodelled": unmodelled(rates)}
    if counts is None:
        sentence = "These rates come from no record of their own."
        return result | {"untested": [sentence], "warnings": []}
    diagnosis = Diagnosis(rates.structure, rates.axis, counts, rates.info.get("new_classes", True))
    if reason := obstacle(rates, counts):
        seen, untested = [x for x in diagnosis.findings if x.feature is None], [reason]
    else:
        p = np.maximum(diagnosis.p_values, _LEAST_P)
        result |= {"drift": bool(p.min() < LEVEL), "p_value": float(p.min())}
        result |= _places(sites, counts.ends[p[1:] < LEVEL].ravel())
        seen, untested = [*diagnosis.findings, *diagnosis.gradual], blind_spots(rates, counts)

    seen = [x for x in seen if _is_listed(x, circuit=bool(rates.structure.circuit))]
    seen.sort(key=lambda finding: -finding.score)
    blame = Blame(rates, diagnosis)
    entries = [_entry(diagnosis, blame, finding) for finding in seen]
    result["lines"] = [entry for entry in entries if "kind" not in entry]
    result["events"] = with_leakage([entry for entry in entries if "kind" in entry], rates)

    warnings = [str(x) for x in stored_warnings(rates.info) if x.kind in _CARRIED]
    unknown = [x for x, entry in zip(seen, entries, strict=True) if entry["explained"] is False]
    warnings += [unexplained(diagnosis, unknown)] if unknown else []
    return result | {"untested": untested, "warnings": warnings}


def _is_listed(finding: Finding, *, circuit: bool) -> bool:
    """Slow drift with no source would only repeat the list of sites, unless a part breaks."""
    causes, _, reproduces = finding.explanation
    broken = any(cause.group != CHIP and cause.z < BROKEN_Z for cause in causes)
    return not isinstance(finding.feature, SlowDrift) or broken or (reproduces and circuit)


def _entry(diagnosis: Diagnosis, blame: Blame, finding: Finding) -> dict[str, Any]:
    causes, _, reproduces = finding.explanation
    entry = _feature(diagnosis, finding)
    entry |= _places(Sites(diagnosis.structure), diagnosis.sites_of(finding))
    entry["explained"] = reproduces if finding.gross or diagnosis.structure.circuit else None
    if not isinstance(finding.feature, Line):
        entry["state"] = next((x.state for x in causes if x.state and reproduces), None)
        entry["recovers"] = finding.recovers
    return entry | {"sources": blame.sources(finding)}


def _feature(diagnosis: Diagnosis, finding: Finding) -> dict[str, Any]:
    """What was seen in the series that shows it best."""
    feature, edges = finding.feature, diagnosis.data.edges.tolist()
    entry: dict[str, Any]
    if isinstance(feature, Line):
        entry = {"period": edges[1] / feature.frequency, "amplitude": feature.amplitude}
    elif isinstance(feature, Change):
        entry = {"kind": feature.kind, "start": edges[feature.start]}
        entry |= {"end": edges[feature.end]} if feature.kind == "burst" else {}
        entry["factor"] = feature.factor
    elif isinstance(feature, SlowDrift):
        entry = {"kind": feature.kind, "start": 0, "end": edges[-1]}
        entry["factor"] = float(feature.course.max() / feature.course.min()) ** (
            -1 if feature.falls else 1
        )
    else:
        before, after = (max(x[finding.row - 1], 1e-9) for x in finding.contrast[:2])
        entry = {"kind": "steady", "start": 0, "factor": float(after / before)}
    chance = np.exp(-finding.score) * trials(diagnosis.data, finding.row)
    return entry | {"p_value": float(np.clip(chance, _LEAST_P, 1))}


def _places(sites: Sites, which: Iterable[int]) -> dict[str, list]:
    """The sites by their detectors and by their coordinates. -1 stands for none."""
    kept = sorted({int(site) for site in which} - {-1})
    return {
        "detectors": [sites.names[site] for site in kept],
        "coordinates": [list(sites.place(int(sites.detectors[site]))) for site in kept],
    }
