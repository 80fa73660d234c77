"""What an experimentalist asks first: is there drift, and of what kind, when and where?"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from driftdem.correlators.detections import DetectionCounts
from driftdem.diagnosis.contrasts import Contrast, contrasts
from driftdem.diagnosis.pursuit import pursue, trials
from driftdem.diagnosis.response import Response
from driftdem.diagnosis.strengths import strengths
from driftdem.diagnosis.suspects import Suspects
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.diagnosis.untested import blind_spots, obstacle
from driftdem.drift.lines import Line
from driftdem.drift.significance import LEVEL, Standardised, p_values, standardise
from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.structure.sites import Sites

_INVOLVED = 3.3  # standard errors by which a site must show a feature that is already known
_LEAST_P = 1e-300


def findings(rates: Rates) -> dict[str, Any]:
    """Test the record behind `rates` for drift; list its lines, steps and bursts and their sources.

    The result is plain JSON data, with times in cycles or shots; docs/diagnosis.md lists its keys.
    `drift` is None if the record cannot be tested, and `untested` says what the tests do not reach.
    The tests read the detection counts that `rates` carry, so they are the same for every method.
    """
    if (activity := rates.activity) is None:
        raise InputError("these rates carry no detection counts to test: use those of `estimate`")
    sites = Sites(rates.structure)
    found: dict[str, Any] = {"drift": None, "p_value": 1.0, "axis": rates.axis}
    found |= {**_places(sites, ()), "lines": [], "events": [], "unmodelled": unmodelled(rates)}
    if reason := obstacle(rates, activity):
        return found | {"untested": [reason]}
    data = standardise(activity, rates.axis)
    p = np.maximum(p_values(data), _LEAST_P)
    found |= {"drift": bool(p.min() < LEVEL), "p_value": float(p.min())}
    found |= _places(sites, activity.ends[p[1:] < LEVEL].ravel())
    for entry in _entries(rates, activity, data, p):
        found["events" if "kind" in entry else "lines"].append(entry)
    return found | {"untested": blind_spots(rates, activity)}


def _entries(
    rates: Rates, activity: DetectionCounts, data: Standardised, p: np.ndarray
) -> Iterable[dict[str, Any]]:
    sightings, sites = pursue(data, p), Sites(rates.structure)
    effects = contrasts(activity, data.edges, [feature for feature, _ in sightings])
    named: list[list[dict[str, Any]]] = [[] for _ in sightings]
    if sightings and rates.structure.circuit:
        mean = strengths(rates)
        response = Response(rates.structure, rates.axis, activity, mean.fit.observed.seen)
        named = Suspects(mean, response).named(effects)
    for (feature, row), contrast, sources in zip(sightings, effects, named, strict=True):
        entry: dict[str, Any]
        if isinstance(feature, Line):
            entry = {"period": int(data.edges[1]) / feature.frequency}
            entry["amplitude"] = feature.amplitude
        else:
            entry = {"kind": feature.kind, "start": int(data.edges[feature.start])}
            entry |= {"end": int(data.edges[feature.end])} if feature.kind == "burst" else {}
            entry["factor"] = feature.factor
        involved = np.flatnonzero(_scores(activity, data, contrast)[: len(sites)] > _INVOLVED)
        entry |= _places(sites, [*involved, *(activity.ends[row - 1] if row else ())])
        entry["p_value"] = float(max(np.exp(-feature.score) * trials(data, row), _LEAST_P))
        yield entry | {"sources": sources}


def _scores(activity: DetectionCounts, data: Standardised, contrast: Contrast) -> np.ndarray:
    """By how many standard errors the feature moves each series."""
    frames, totals = activity.samples.sum(), activity.counts.sum(axis=0)
    relative = contrast.change * activity.copies * frames / np.maximum(totals, 1)
    squares = contrast.frames @ relative**2 * data.means[1:].sum(axis=1) / frames
    return np.sqrt(squares / np.sqrt(len(contrast.change)))


def _places(sites: Sites, which: Iterable[int]) -> dict[str, list]:
    """The sites by their detectors and by their coordinates. -1 stands for none."""
    kept = sorted({int(site) for site in which} - {-1})
    return {
        "detectors": [sites.names[site] for site in kept],
        "coordinates": [list(sites.place(int(sites.detectors[site]))) for site in kept],
    }
