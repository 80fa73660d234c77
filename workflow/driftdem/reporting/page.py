"""What the page says, section by section."""

from typing import Any

import numpy as np
from matplotlib import style

from driftdem.diagnosis.findings import findings
from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.reporting import chip, fit, history
from driftdem.reporting.markup import bullets, document, folded, paragraph, picture, table
from driftdem.reporting.sentences import UNITS, sentences
from driftdem.reporting.series import Series
from driftdem.reporting.spectra import spectra
from driftdem.reporting.style import STYLE
from driftdem.structure.sites import Sites

_LISTED = 8  # findings shown before the fold
_TABULATED = 2000  # classes of error


def report(rates: Rates) -> str:
    """One offline HTML page: findings, rates over time, a chip map, spectra and the model's fit."""
    if rates.activity is None:
        raise InputError("these rates were not estimated from events, so there is none to report")
    found, series = findings(rates), Series.of(rates, rates.activity)
    s, unit = rates.columns, UNITS[rates.axis]
    with style.context({**STYLE, "svg.hashsalt": "driftdem"}, after_reset=True):
        sections = {
            "Findings": _findings(rates, series, found),
            "Rates over time": _rates(rates),
            "Where it drifts": _chip(Sites(s), series, found["detectors"]),
            "Spectra": _spectra(series, found, unit),
            "Model fit": _fit(series, unit),
            "Provenance": _provenance(rates.info),
        }
    subtitle = (
        f"Time runs over {rates.edges[-1]:,} {unit}s. Detectors in a shot: {s.num_detectors:,}. "
        f"Classes of error: {len(s.classes):,}. Method: {rates.info.get('method')}."
    )
    return document("Drift report", subtitle, sections)


def _findings(rates: Rates, series: Series, found: dict[str, Any]) -> list[str]:
    verdict, *details = sentences(found, rates.axis)
    more = details[_LISTED:]
    return [
        paragraph(verdict, "drifts" if found["drift"] else "still"),
        *(paragraph(f"Warning: {doubt}", "warning") for doubt in rates.info.get("warnings", [])),
        bullets(details[:_LISTED]),
        folded(f"{len(more)} more", bullets(more)) if more else "",
        picture(
            history.detections(rates, series, found["events"]),
            "Detection fractions over time",
            "Above: how often the detectors fire, and what the learnt rates predict. Below: each "
            "detector against its own mean. A detector that recurs every cycle is named by its "
            "first appearance in the repeating part. The findings test these counts directly, "
            "with p-values corrected for the number of tests; they do not depend on the method.",
        ),
    ]


def _rates(rates: Rates) -> list[str]:
    mean, spread, error = history.moments(rates)
    low, high, s = rates.p.min(axis=0), rates.p.max(axis=0), rates.columns
    order = np.argsort(-mean, kind="stable")[:_TABULATED]
    sites, columns = Sites(s), (s.prior, mean, error, low, high)
    rows = (
        [s.labels[c], history.whereabouts(sites, c), *(f"{column[c]:.3g}" for column in columns)]
        for c in order
    )
    headings = ["detectors", "at", "prior", "mean", "standard error", "lowest", "highest"]
    which = (
        "The classes of error that move most against their uncertainty"
        if spread.any()
        else "These rates are constant in time. The likeliest classes of error"
    )
    return [
        picture(
            history.mechanisms(rates),
            "Error probabilities over time",
            f"{which}, named by the detectors that they flip, with any coordinates in grey. "
            "The prior is the rate in the circuit or model that was given.",
        ),
        folded(f"The {len(order):,} likeliest classes, as a table", table(headings, rows)),
    ]


def _chip(sites: Sites, series: Series, drifting: list[int]) -> list[str]:
    layout = (
        "Detectors stand at their first two coordinates, in a ring where they share them."
        if chip.has_places(sites)
        else "The model gives no coordinates, so detectors stand in a grid, linked ones close."
    )
    caption = (
        f"{layout} Lines join the two ends of each edge. Drift is relative to the "
        "detector's mean, with shot noise removed; it is zero where it cannot be told from that."
    )
    return [picture(chip.chip(sites, series, drifting), "Map of the chip", caption)]


def _spectra(series: Series, found: dict[str, Any], unit: str) -> list[str]:
    if len(series.chances) < 16 or not series.observed.any():
        return [paragraph("The record is too short or too quiet for a spectrum.")]
    caption = (
        "Drift that the whole chip shares shows best on the left, and drift of single detectors "
        "on the right. A peak is a periodic disturbance; a rise towards long periods comes from "
        "wandering, steps or bursts. Shot noise is taken from the level at the shortest periods."
    )
    return [picture(spectra(series, found["lines"], unit), "Spectra of detections", caption)]


def _fit(series: Series, unit: str) -> list[str]:
    summary = (
        "Over the whole record the predictions are off, on average, by "
        f"{fit.mismatch(series, series.is_site):.1%} for detections and "
        f"{fit.mismatch(series, ~series.is_site):.1%} for coincidences."
    )
    caption = (
        "Points off the diagonal come from shot noise, clipped rates, or errors that the model "
        "lacks, such as leakage or crosstalk. On the right, the gap between the curves is the "
        "drift that the model explains; a peak in both is an event that it misses. These are the "
        "events that the model was fitted to, so a misfit well below 1 means that it follows noise."
    )
    return [paragraph(summary), picture(fit.fit(series, unit), "Predicted and observed", caption)]


def _provenance(info: dict[str, Any]) -> list[str]:
    files = [
        [file["name"], f"{file['bytes']:,}" if "bytes" in file else "", file.get("sha256", "")]
        for file in info.get("inputs", [])
    ]
    settings = [
        (name, f"{value:.6g}" if isinstance(value, float) else value)
        for name, value in info.items()
        if name not in ("inputs", "warnings")
    ]
    return [
        table(["input", "bytes", "SHA-256"], files) if files else "",
        table(["setting", "value"], settings),
    ]
