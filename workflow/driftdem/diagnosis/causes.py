"""Which of a finding's sources may be asserted. Sentences, maps and fixes all go by this."""

import math
from typing import Any

Entry = dict[str, Any]

_SURE = 0.8  # a source that is less probable than this is offered, not asserted
_BROKEN_P = 0.25  # error probability


def ratio_of(source: Entry) -> float | None:
    """Its strength after the change, or during it, over its strength before."""
    before, after = source.get("before"), source.get("p")
    if before is None or after is None or not (before or after):
        return source.get("factor")
    return after / before if before else math.inf


def state_of(source: Entry) -> str | None:
    """Whether the change leaves it "dead", "stuck" or "inverted". A recovery does not."""
    before, after = source.get("before"), source.get("p")
    recovers = before is not None and after is not None and after < _BROKEN_P <= before
    return None if recovers else source.get("state")


def candidates(finding: Entry) -> list[Entry]:
    """The sources, without those that run against what the detectors saw.

    In a step some parts can get worse while others get better, as long as one explains the
    detections. Nothing gets better in a burst: such a source only offsets the fit of another.
    """
    seen = finding.get("factor")
    if seen is None or finding["kind"] in ("steady", "wander"):
        return finding["sources"]

    def agrees(source: Entry) -> bool:
        ratio = ratio_of(source)
        if source.get("state") or max(source.get("before") or 0, source["p"] or 0) >= _BROKEN_P:
            return True  # detections are not monotonic in a part that is broken
        return bool(source["p"] != 0 or seen < 1) if ratio is None else (ratio > 1) == (seen > 1)

    agreeing = list(filter(agrees, finding["sources"]))
    mixed = finding["kind"] != "burst" and any(x["probability"] >= _SURE for x in agreeing)
    return finding["sources"] if mixed else agreeing


def causes(finding: Entry) -> list[Entry]:
    return [source for source in candidates(finding) if source["probability"] >= _SURE]
