"""The warning that something was seen which no few faults reproduce."""

import numpy as np

from driftdem.faults.diagnosis import Diagnosis
from driftdem.faults.features import Change
from driftdem.faults.finding import Finding
from driftdem.structure.names import site_name, some


def unexplained(diagnosis: Diagnosis, findings: list[Finding]) -> str:
    """What was seen, for the strongest of these findings."""
    finding, more = findings[0], len(findings) - 1
    (before, after, *_), sites = finding.contrast, diagnosis.sites_of(finding)
    site = max(
        sites, key=lambda site: abs(after[site] - before[site]), default=int(np.argmax(after))
    )
    where = some(
        site_name(diagnosis.structure, k) for k in [site, *(k for k in sites if k != site)]
    )
    fractions = f"{after[site]:.2g} against {before[site]:.2g} at the first"
    if finding.feature is None:
        when = "are unlike the model's all along"
    elif isinstance(finding.feature, Change):
        unit = "shot" if diagnosis.axis == "shots" else "cycle"
        when = f"change at {unit} {diagnosis.data.edges[finding.feature.start]:,}"
    else:
        when = "drift"
    others = f", nor {more} more such change{'s' if more > 1 else ''}" if more else ""
    return (
        f"the detections at {where} {when} ({fractions}), and no few faults reproduce "
        f"that{others}: the cause is unknown, and what is booked to the operations there may "
        "belong elsewhere"
    )
