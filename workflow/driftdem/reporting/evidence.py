"""The later sections of the page: the counts and rates behind its conclusions."""

from typing import Any

import numpy as np

from driftdem.diagnosis.strengths import Strengths
from driftdem.rates.table import Rates
from driftdem.reporting import fit, history, names
from driftdem.reporting.history import Curves
from driftdem.reporting.markup import folded, paragraph, picture, table
from driftdem.reporting.spectra import spectra
from driftdem.reporting.tally import Totals
from driftdem.structure.sites import Sites

_CHECKED = {
    "detections": "detection fraction",
    "covariance": "summed covariance of the model's pairs",
    "weight_variance": "variance of the number of detections",
}
_PANELS = 6
_TABULATED = 2000  # classes of error


def detections_section(rates: Rates, tally: Totals, found: dict[str, Any]) -> list[str]:
    caption = (
        "Above: how often the detectors fire, and what the learnt rates predict. Below: each "
        "detector against its own mean. A detector that recurs every cycle is named by its "
        "first appearance in the repeating part. The findings test these counts directly, "
        "with p-values corrected for the number of tests; they do not depend on the method."
    )
    figure = history.detections(rates, tally, found["events"])
    return [picture(figure, "Detection fractions over time", caption)]


def sources_picture(rates: Rates, found: Strengths) -> str:
    curves, sources = Curves(found.edges, found.p, found.stderr), found.sources
    titles = {
        k: (names.label(sources.described(sources.operations[k]))[:32], "")
        for k in curves.ranked()[:_PANELS].tolist()
    }
    caption = f"{_chosen(curves, 'sources')}. The dotted line is the strength in the circuit."
    figure = history.probabilities(rates, curves, titles, sources.strength)
    return picture(figure, "Strengths of sources over time", caption)


def classes_section(rates: Rates) -> list[str]:
    s, sites, curves = rates.structure, Sites(rates.structure), Curves.of_classes(rates)
    ranked = curves.ranked()
    # One mechanism in several cycles of a shot gets one panel.
    chosen = ranked[np.sort(np.unique(sites.kinds[ranked], return_index=True)[1])][:_PANELS]
    titles = {c: (s.labels[c], history.whereabouts(sites, c, most=2)) for c in chosen.tolist()}
    caption = (
        f"{_chosen(curves, 'classes of error')}, named by the detectors that they flip, with any "
        "coordinates in grey. The dotted line is the rate in the circuit or model that was given."
    )
    figure = history.probabilities(rates, curves, titles, s.prior)
    mean, _, error = curves.moments()
    order = np.argsort(-mean, kind="stable")[:_TABULATED]
    columns = s.prior, mean, error, curves.p.min(axis=0), curves.p.max(axis=0)
    rows = (
        [s.labels[c], history.whereabouts(sites, c), *(f"{column[c]:.3g}" for column in columns)]
        for c in order
    )
    headings = ["detectors", "at", "as given", "mean", "standard error", "lowest", "highest"]
    return [
        picture(figure, "Error probabilities over time", caption),
        folded(f"The {len(order):,} likeliest classes, as a table", table(headings, rows)),
    ]


def _chosen(curves: Curves, what: str) -> str:
    if np.ptp(curves.p, axis=0).any():
        return f"The {what} that move most against their uncertainty"
    return f"These rates are constant in time. The likeliest {what}"


def spectra_section(tally: Totals, found: dict[str, Any], unit: str) -> list[str]:
    if len(tally.chances) < 16 or not tally.observed.any():
        return [paragraph("The record is too short or too quiet for a spectrum.")]
    caption = (
        "Drift that the whole chip shares shows best on the left, and drift of single detectors "
        "on the right. A peak is a periodic disturbance; a rise towards long periods comes from "
        "wandering, steps or bursts. Shot noise is taken from the level at the shortest periods."
    )
    return [picture(spectra(tally, found["lines"], unit), "Spectra of detections", caption)]


def fit_section(tally: Totals, unit: str, check: dict[str, Any] | None) -> list[str]:
    summary = (
        "Over the whole record the predictions are off, on average, by "
        f"{fit.mismatch(tally, tally.is_site):.1%} for detections and "
        f"{fit.mismatch(tally, ~tally.is_site):.1%} for coincidences."
    )
    caption = (
        "Points off the diagonal come from shot noise, clipped rates, or errors that the model "
        "lacks, such as leakage or crosstalk. On the right, the gap between the curves is the "
        "drift that the model explains; a peak in both is an event that it misses. These are the "
        "events that the model was fitted to, so a misfit well below 1 means that it follows noise."
    )
    rows = [
        [name, f"{check[key]['seen']:.4g}", f"{check[key]['model']:.4g}"]
        for key, name in _CHECKED.items()
        if check and key in check
    ]
    return [
        paragraph(summary),
        table(["", "record", "model"], rows) if rows else "",
        picture(fit.fit(tally, unit), "Predicted and observed", caption),
    ]


def provenance_section(info: dict[str, Any]) -> list[str]:
    files = [
        [file["name"], f"{file['bytes']:,}" if "bytes" in file else "", file.get("sha256", "")]
        for file in info.get("inputs", [])
    ]
    settings = [
        (name, f"{value:.6g}" if isinstance(value, float) else value)
        for name, value in info.items()
        if name not in ("inputs", "warnings", "discovery", "check")
    ]
    return [
        table(["input", "bytes", "SHA-256"], files) if files else "",
        table(["setting", "value"], settings),
    ]
