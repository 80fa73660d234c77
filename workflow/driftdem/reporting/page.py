"""What the page says: first what to fix, and then the evidence."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib import style

from driftdem.diagnosis.findings import findings
from driftdem.diagnosis.strengths import Strengths, strengths
from driftdem.errors import InputError
from driftdem.logical.budget import budget
from driftdem.rates.table import Rates
from driftdem.reporting import evidence, logical, names, sentences
from driftdem.reporting.chip import Chip, Paint
from driftdem.reporting.history import Curves
from driftdem.reporting.markup import bullets, document, folded, paragraph, picture, table
from driftdem.reporting.sentences import Entry
from driftdem.reporting.style import STYLE
from driftdem.reporting.tally import Totals
from driftdem.structure.sites import Sites

_LISTED = 4  # sentences shown before the fold
_EFFORT = 0.1  # of the budget: its rate to about 3%, in a few seconds
_VERDICTS = {True: "drifts", False: "still", None: "untested"}


def report(rates: Rates) -> str:
    """One offline HTML page: what to fix, the error budget, what the model lacks, the evidence."""
    if rates.activity is None:
        raise InputError("these rates were not estimated from events, so there is none to report")
    s, unit = rates.structure, names.UNITS[rates.axis]
    found, tally = findings(rates), Totals.of(rates, rates.activity)
    fitted = strengths(rates) if s.circuit else None
    chip = Chip.of_sources(fitted.sources) if fitted else Chip.of_sites(Sites(s), tally)
    try:
        result, refusal = budget(rates, effort=_EFFORT), ""
    except InputError as error:
        result, refusal = None, f"There is no budget: {error}."
    with style.context({**STYLE, "svg.hashsalt": "driftdem"}, after_reset=True):
        sections = {
            "What to fix": [
                *_summary(found, result, rates),
                _qubit_map(chip, fitted, found) if fitted else _site_map(chip, rates, tally, found),
            ],
            "Error budget": _budget(rates, result, chip, fitted)
            if result
            else [paragraph(refusal)],
            "Not in the model": _unmodelled(rates, found),
            "Detections": evidence.detections_section(rates, tally, found),
            "Rates over time": [
                evidence.sources_picture(rates, fitted) if fitted else "",
                *evidence.classes_section(rates),
            ],
            "Spectra": evidence.spectra_section(tally, found, unit),
            "Model fit": evidence.fit_section(tally, unit, rates.info.get("check")),
            "Provenance": evidence.provenance_section(rates.info),
        }
    subtitle = (
        f"{unit.capitalize()}s: {rates.edges[-1]:,}. Detectors in a shot: {s.num_detectors:,}. "
        f"Classes of error: {len(s.classes):,}. Method: {rates.info.get('method')}."
    )
    warnings = [f"Warning: {text}" for text in rates.info.get("warnings", [])]
    return document("Drift report", subtitle, warnings, sections)


def _summary(found: Entry, result: Entry | None, rates: Rates) -> list[str]:
    told = sentences.features(found, rates.axis, result)
    headlines = [*found["untested"], *map(sentences.unmodelled, found["unmodelled"][:1])]
    if found["drift"] and rates.bins == 1:
        headlines.append("These rates are constant in time, so all below averages over the drift.")
    if result:
        headlines += [sentences.prediction(result, rates.axis)[0], *sentences.largest(result)]
    return [
        paragraph(sentences.verdict(found), _VERDICTS[found["drift"]]),
        *_listed(told),
        *(paragraph(note, "note") for note in sentences.brackets(told)),
        bullets(headlines),
    ]


def _listed(lines: list[str]) -> list[str]:
    more = lines[_LISTED:]
    return [bullets(lines[:_LISTED]), folded(f"{len(more)} more", bullets(more)) if more else ""]


def _qubit_map(chip: Chip, fitted: Strengths, found: Entry) -> str:
    _, spread, error = Curves(fitted.edges, fitted.p, fitted.stderr).moments()
    drift = spread * (spread > error)
    paints = [Paint(fitted.mean, "Blues", "mean error probability")]
    caption = (
        f"{_placing(chip, 'Qubits')} A coupler is coloured by its gate, and a qubit by the "
        "strongest of its readout, reset, idling and gates. Operations that syndromes cannot tell "
        "apart add up to one source, so some qubits look worse for that and others are blank."
    )
    if found["drift"] and drift.any():
        label = "drift: r.m.s. change in error probability"
        paints.append(Paint(drift, "Oranges", label, 0.1 * float(np.median(fitted.mean))))
        caption += " Drift is zero where it is within the standard error."
    return picture(chip.figure(*paints), "Map of the chip", caption)


def _site_map(chip: Chip, rates: Rates, tally: Totals, found: Entry) -> str:
    paints = [Paint(tally.mean[tally.is_site], "Blues", "mean detection fraction")]
    caption = f"{_placing(chip, 'Detectors')} Lines join the two ends of each edge."
    if found["drift"]:
        proven = np.flatnonzero(np.isin(Sites(rates.structure).names, found["detectors"]))
        drift = tally.drift(proven)[tally.is_site]
        paints.append(Paint(drift, "Oranges", "drift: r.m.s. change in detections", 0.02))
        caption += (
            " Drift is relative to the detector's mean, with shot noise removed; it is zero where "
            "it cannot be told from that."
        )
    return picture(chip.figure(*paints), "Map of the chip", caption)


def _placing(chip: Chip, nodes: str) -> str:
    if chip.layout.located:
        return f"{nodes} stand at their first two coordinates."
    return f"The model gives no coordinates, so {nodes.lower()} stand in a grid, linked ones close."


def _budget(rates: Rates, result: Entry, chip: Chip, fitted: Strengths | None) -> list[str]:
    parts = [paragraph(" ".join(sentences.prediction(result, rates.axis)))]
    if result["over_time"]:
        caption = (
            "Simulated from the fitted rates and decoded by plain matching, with no use of the "
            "observable flips. The interval leaves out errors that the model lacks. "
            "The budget command simulates ten times as long."
        )
        parts.append(picture(logical.course(rates, result), "Logical error rate", caption))
    if rows := sentences.share_rows(result):
        caption = (
            "Shares add to 100%. Making a source 1% weaker removes its share of what making all "
            "of them 1% weaker would remove. Bars have 95% intervals."
        )
        figure = logical.shares(result, chip, _order(result, rates, fitted))
        parts += [picture(figure, "Shares of the logical errors", caption), _kinds(result)]
        parts.append(
            folded("All shares, as a table", table(sentences.share_headings(result), rows))
        )
    return [*parts, *map(paragraph, sentences.share_notes(result))]


def _order(result: Entry, rates: Rates, fitted: Strengths | None) -> list[int]:
    """The budget's row for each source, or site, in the chip's order."""
    if fitted is None:
        row = {entry["detector"]: k for k, entry in enumerate(result["sites"])}
        return [row[name] for name in Sites(rates.structure).names]
    row = {(x["operation"], tuple(x["qubits"])): k for k, x in enumerate(result["sources"])}
    return [row[first] for first, *_ in fitted.sources.operations]


def _kinds(result: Entry) -> str:
    sums: Counter[Any] = Counter()
    for entry in result["sources"]:
        sums[names.kind(entry["operation"])] += entry["share"]
    told = ", ".join(f"{kind} {share:z.0%}" for kind, share in sums.most_common())
    return paragraph(f"By the operation that names each source: {told}.") if sums else ""


def _unmodelled(rates: Rates, found: Entry) -> list[str]:
    if found["unmodelled"]:
        note = (
            "The events show these errors, which the given model lacks. The strongest come first. "
            f"A probability is that of one {'cycle' if rates.structure.loops else 'shot'}."
        )
        return [paragraph(note), *_listed(list(map(sentences.unmodelled, found["unmodelled"])))]
    if "discovery" in rates.info:
        return [paragraph("A search for mechanisms that the model lacks found none.")]
    return [paragraph("No search was made for leakage or crosstalk: estimate with --discover.")]
