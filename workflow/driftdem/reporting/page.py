"""The report on one record: first what to fix, then what changed, and then the evidence."""

from datetime import datetime
from typing import Any

import numpy as np
import stim
from matplotlib import style

from driftdem.decoding.statistics import wilson
from driftdem.diagnosis.causes import causes, ratio_of, state_of
from driftdem.diagnosis.findings import findings
from driftdem.diagnosis.strengths import Strengths, strengths
from driftdem.errors import InputError
from driftdem.logical.budget import budget
from driftdem.logical.fixes import fixes
from driftdem.rates.table import Rates, require_rates
from driftdem.reporting import budget_text, counts, fix_list, names, plots, sentences
from driftdem.reporting.counts import Totals
from driftdem.reporting.maps import ChipMap, Paint, Place, painted
from driftdem.reporting.markup import bullets, document, folded, paragraph, picture, table
from driftdem.reporting.names import Times
from driftdem.reporting.plots import Curves
from driftdem.reporting.style import GREEN, ORANGE, PURPLE, SKY, STYLE
from driftdem.structure.sites import Sites

Entry = dict[str, Any]

_LISTED = 4  # sentences shown before the fold
_PANELS = 6
_TABULATED = 2000  # classes of error
_EFFORT = 0.1  # of the budget: its rate to about 2%, in a few seconds
_VERDICTS = {True: "drifts", False: "still", None: "untested"}
_CHECKED = {
    "detections": "detection fraction",
    "covariance": "summed covariance of the model's pairs",
    "weight_variance": "variance of the number of detections",
}
# Where a part has several of these, the map shows the last.
_CHANGES = {
    "got better": GREEN,
    "oscillates or wanders": SKY,
    "had a burst": ORANGE,
    "changed; cause unknown": PURPLE,
    "got worse, or is faulty": "#B2182B",
}
_BETTER, _VARIES, _BURST, _UNKNOWN, _WORSE = range(len(_CHANGES))


def report(
    rates: Rates,
    *,
    failed: np.ndarray | None = None,
    clock: tuple[datetime, datetime] | None = None,
) -> str:
    """One offline HTML page: what to fix, what changed, the error budget, and the evidence.

    `failed` says of each shot whether matching decoded it wrongly, and `clock` has the moments at
    which the record began and ended. With them the page shows counted failures and clock times.
    """
    require_rates(rates)
    s, times = rates.structure, Times(rates.axis, int(rates.edges[-1]), _checked_clock(clock))
    failed = _checked_failures(failed, rates)
    found = findings(rates)
    # Rates that were carried over from another circuit have no record of their own.
    totals = Totals.of(rates, rates.activity) if rates.activity else None
    if s.circuit:
        fitted = strengths(rates)
        chip, mean = _operations_map(fitted)
    elif totals:
        fitted, (chip, mean) = None, _sites_map(Sites(s), totals)
    else:
        raise InputError("these rates hold neither a circuit nor a record, so there is no report")
    try:
        result, refusal = budget(rates, effort=_EFFORT), []
    except InputError as error:
        result, refusal = None, [paragraph(f"There is no budget: {error}.")]
    with style.context({**STYLE, "svg.hashsalt": "driftdem"}, after_reset=True):
        sections = {
            "What to fix": _fixes(rates, found, result, times, failed, chip, mean),
            "What changed": _changes(rates, found, times, chip, fitted),
            "Error budget": _budget(rates, result, chip, failed) if result else refusal,
        }
        if totals:
            sections |= {
                "Not in the model": _unmodelled(rates, found),
                "Detections": _detections(rates, totals, found),
                "Rates over time": [_sources(rates, fitted) if fitted else "", *_classes(rates)],
                "Spectra": _spectra(totals, found, times.unit),
                "Model fit": _fit(totals, times.unit, rates.info.get("check")),
            }
    sections["Provenance"] = _provenance(rates.info)
    subtitle = (
        f"{times.unit.capitalize()}s: {rates.edges[-1]:,}. "
        f"Detectors in a shot: {s.num_detectors:,}. "
        f"Classes of error: {len(s.classes):,}. Method: {rates.info.get('method')}."
    )
    if clock:
        subtitle += f" Taken from {clock[0]} to {clock[1]}."
    warnings = dict.fromkeys([*rates.info.get("warnings", []), *found["warnings"]])
    return document("Drift report", subtitle, [f"Warning: {text}" for text in warnings], sections)


def _checked_clock(clock: Any) -> tuple[datetime, datetime] | None:
    if clock is None:
        return None
    if (
        not isinstance(clock, tuple | list)
        or [isinstance(x, datetime) for x in clock] != [True] * 2
    ):
        raise InputError("the clock must be two datetimes: the record's start and its end")
    start, end = clock
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise InputError("one of the clock's two times has a time zone, and the other has none")
    if end <= start:
        raise InputError(f"the clock ends at {end}, which is not after its start at {start}")
    return start, end


def _checked_failures(failed: Any, rates: Rates) -> np.ndarray | None:
    if failed is None:
        return None
    failed = np.asarray(failed)
    if failed.dtype != bool or failed.ndim != 1 or not len(failed):
        raise InputError("`failed` must be a boolean array with one value for each shot")
    if rates.axis == "shots" and rates.activity and len(failed) != rates.edges[-1]:
        raise InputError(f"the rates cover {rates.edges[-1]:,} shots, not {len(failed):,}")
    return failed


def _over_time(rates: Rates, failed: np.ndarray | None) -> np.ndarray | None:
    """The failures, if the rates' times are those shots."""
    return failed if rates.axis == "shots" and rates.activity else None


def _operations(fitted: Strengths) -> list[Entry]:
    return [fitted.sources.described((operation,)) for operation in fitted.errors.operations]


def _operations_map(fitted: Strengths) -> tuple[ChipMap, Paint]:
    operations, p = _operations(fitted), fitted.by_operation().p
    mean = painted((operation, x) for operation, x in zip(operations, p, strict=True) if x)
    return ChipMap.of(operations), Paint(mean, "mean error probability", "Blues")


def _sites_map(sites: Sites, totals: Totals) -> tuple[ChipMap, Paint]:
    entries = [
        {"detector": name, "coordinates": sites.place(detector)}
        for name, detector in zip(sites.names, sites.detectors.tolist(), strict=True)
    ]
    links = np.unique(np.sort(totals.ends[~totals.is_site]), axis=0)
    mean = painted(zip(entries, totals.mean[totals.is_site], strict=True))
    chip = ChipMap.of(entries, links[links[:, 0] != links[:, 1]])
    return chip, Paint(mean, "mean detection fraction", "Blues")


def _listed(lines: list[str]) -> list[str]:
    more = lines[_LISTED:]
    return [bullets(lines[:_LISTED]), folded(f"{len(more)} more", bullets(more)) if more else ""]


def _fixes(
    rates: Rates,
    found: Entry,
    result: Entry | None,
    times: Times,
    failed: np.ndarray | None,
    chip: ChipMap,
    mean: Paint,
) -> list[str]:
    listed: list[Entry] = []
    parts = [paragraph("Without a budget, repairs cannot be ranked. What changed is below.")]
    if result:
        listed = fixes(rates, found, result, effort=_EFFORT)
        outcomes = _over_time(rates, failed)
        parts = fix_list.fix_table(listed, [fix_list.fault(x, times, outcomes) for x in listed])
    if listed:
        note = (
            "The gain is how far the logical error rate under matching would fall if this part "
            "alone went back to its own best level, or to the median of its peers. For a fault "
            "that is still there it is that of the end of the record, and else that of the mean."
        )
        swept = stim.Circuit(rates.structure.circuit).num_sweep_bits
        parts += [paragraph(note, "note"), fix_list.sweep_note(listed) if swept else ""]
    caption = f"{chip.placing('detectors')} Lines join the two ends of each edge."
    if rates.structure.circuit:
        caption = (
            f"{chip.placing('qubits')} A gain colours every operation of its group. The error "
            "probability of a coupler is its gate's, and that of a qubit is the highest of its "
            "readout, reset, idling and gates; a group's errors are divided among its operations."
        )
    figure = chip.figure(*fix_list.gain_paint(listed), mean)
    return [*parts, picture(figure, "Map of the chip", caption)]


def _changes(
    rates: Rates, found: Entry, times: Times, chip: ChipMap, fitted: Strengths | None
) -> list[str]:
    notes = [*sentences.brackets(found), *found["untested"]]
    if found["drift"] and rates.bins == 1:
        notes.append("These rates are constant in time, so the budget averages over the drift.")
    faulty = found["drift"] or found["events"] or found["lines"]
    parts = [
        paragraph(sentences.verdict(found), "drifts" if faulty else _VERDICTS[found["drift"]]),
        *_listed(sentences.changes(found, times)),
        *(paragraph(note, "note") for note in notes),
    ]
    if marks := changed_places(found, _operations(fitted) if fitted else None):
        caption = (
            "The parts that the sentences above name, each with all that cannot be told from it. "
            "Where the cause is unknown, the mark is on the qubit that has the coordinates of the "
            "detector. A change of the whole chip is not drawn."
        )
        if not fitted:
            caption = "The detectors that the sentences above name."
        parts.append(picture(chip.figure(Paint(marks, "", key=_CHANGES)), "What changed", caption))
    return parts


def changed_places(found: Entry, operations: list[Entry] | None) -> dict[Place, float]:
    """How each qubit and coupler, or else each site, changed: as a position in `_CHANGES`."""
    marks = []
    for finding in [*found["events"], *found["lines"]]:
        sites = list(zip(finding["detectors"], finding["coordinates"], strict=True))
        if operations is None:
            mark = _mark(finding, finding.get("factor"))
            marks += [({"detector": name, "coordinates": point}, mark) for name, point in sites]
        elif named := causes(finding):
            for source in named:
                mark = _mark(finding, None if state_of(source) else ratio_of(source))
                of_kind = (x for x in operations if x["operation"] == source["operation"])
                marks += [(x, mark) for x in ([source] if source["qubits"] else of_kind)]
        else:
            points = [point[:2] for _, point in sites if point]
            single = (x for x in operations if len(x["qubits"]) == 1)
            marks += [(x, _UNKNOWN) for x in single if x["coordinates"][0][:2] in points]
    return painted(marks)


def _mark(finding: Entry, ratio: float | None) -> int:
    if "period" in finding or finding["kind"] == "wander":
        return _VARIES
    if finding["kind"] == "burst":
        return _BURST
    return _BETTER if finding["kind"] != "steady" and ratio is not None and ratio < 1 else _WORSE


def _budget(rates: Rates, result: Entry, chip: ChipMap, failed: np.ndarray | None) -> list[str]:
    told = [*budget_text.prediction(result, rates.axis), *budget_text.largest(result)]
    if failed is not None:
        low, high = wilson(failed.sum(), len(failed))
        told.insert(
            1,
            f"Counted: {failed.sum():,} failures in {len(failed):,} shots, or {failed.mean():.3g} "
            f"per shot (95%: {low:.3g} to {high:.3g}).",
        )
    parts = [paragraph(" ".join(told))]
    if result["over_time"]:
        caption = (
            "The prediction is simulated from the fitted rates and decoded by plain matching, with "
            "no use of the observable flips. Its interval leaves out errors that the model lacks. "
            "The budget command simulates ten times as long."
        )
        figure = plots.course(rates, result, _over_time(rates, failed))
        parts.append(picture(figure, "Logical error rate", caption))
    if rows := budget_text.share_rows(result):
        caption = (
            "Shares add to 100%. Making a source 1% weaker removes its share of what making all "
            "of them 1% weaker would remove. Bars have 95% intervals. The table has the operations "
            "that are alike, and the map divides a group's share among them."
        )
        parts += [
            picture(plots.shares(result, chip), "Shares of the logical errors", caption),
            folded("All shares, as a table", table(budget_text.share_headings(result), rows)),
        ]
    return [*parts, *map(paragraph, budget_text.share_notes(result))]


def _unmodelled(rates: Rates, found: Entry) -> list[str]:
    if found["unmodelled"]:
        note = (
            "The events show these errors, which the given model lacks. The strongest come first. "
            f"A probability is that of one {'cycle' if rates.structure.loops else 'shot'}."
        )
        return [paragraph(note), *_listed(list(map(sentences.unmodelled, found["unmodelled"])))]
    if "discovery" in rates.info:
        return [paragraph("A search for mechanisms that the model lacks found none.")]
    return [paragraph("No search was made for crosstalk: estimate with --discover.")]


def _detections(rates: Rates, totals: Totals, found: Entry) -> list[str]:
    caption = (
        "Above: how often the detectors fire, and what the learnt rates predict. Below: each "
        "detector against its own mean. A detector that recurs every cycle is named by its "
        "first appearance in the repeating part. The test for drift reads these counts directly, "
        "with p-values corrected for the number of tests."
    )
    figure = counts.detections(rates, totals, found["events"])
    return [picture(figure, "Detection fractions over time", caption)]


def _sources(rates: Rates, found: Strengths) -> str:
    curves, sources = Curves(found.edges, found.p, found.stderr), found.sources
    titles = {
        k: (names.short(sources.described(sources.operations[k]), 26), "")
        for k in curves.ranked()[:_PANELS].tolist()
    }
    caption = f"{_chosen(curves, 'sources')}. The dotted line is the strength in the circuit."
    figure = plots.probabilities(rates, curves, titles, sources.strength)
    return picture(figure, "Strengths of sources over time", caption)


def _classes(rates: Rates) -> list[str]:
    s, sites, curves = rates.structure, Sites(rates.structure), Curves.of_classes(rates)
    ranked = curves.ranked()
    # One mechanism in several cycles of a shot gets one panel.
    chosen = ranked[np.sort(np.unique(sites.kinds[ranked], return_index=True)[1])][:_PANELS]
    titles = {c: (s.labels[c], plots.whereabouts(sites, c, most=2)) for c in chosen.tolist()}
    caption = (
        f"{_chosen(curves, 'classes of error')}, named by the detectors that they flip, with any "
        "coordinates in grey. The dotted line is the rate in the circuit or model that was given."
    )
    figure = plots.probabilities(rates, curves, titles, s.prior)
    mean, _, error = curves.moments()
    order = np.argsort(-mean, kind="stable")[:_TABULATED]
    columns = s.prior, mean, error, curves.p.min(axis=0), curves.p.max(axis=0)
    rows = (
        [s.labels[c], plots.whereabouts(sites, c), *(f"{column[c]:.3g}" for column in columns)]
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


def _spectra(totals: Totals, found: Entry, unit: str) -> list[str]:
    if len(totals.chances) < 16 or not totals.observed.any():
        return [paragraph("The record is too short or too quiet for a spectrum.")]
    caption = (
        "Drift that the whole chip shares shows best on the left, and drift of single detectors "
        "on the right. A peak is a periodic disturbance; a rise towards long periods comes from "
        "wandering, steps or bursts. Shot noise is taken from the level at the shortest periods."
    )
    return [picture(counts.spectra(totals, found["lines"], unit), "Spectra of detections", caption)]


def _fit(totals: Totals, unit: str, check: Entry | None) -> list[str]:
    summary = (
        "Over the whole record the predictions are off, on average, by "
        f"{counts.mismatch(totals, totals.is_site):.1%} for detections and "
        f"{counts.mismatch(totals, ~totals.is_site):.1%} for coincidences."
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
        picture(counts.model_fit(totals, unit), "Predicted and observed", caption),
    ]


def _provenance(info: Entry) -> list[str]:
    files = [
        [file["name"], f"{file['bytes']:,}" if "bytes" in file else "", file.get("sha256", "")]
        for file in info.get("inputs", [])
    ]
    settings = [
        (name, f"{value:.6g}" if isinstance(value, float) else value)
        for name, value in info.items()
        if name not in ("inputs", "warnings", "warning_kinds", "discovery", "check")
    ]
    return [
        table(["input", "bytes", "SHA-256"], files) if files else "",
        table(["setting", "value"], settings),
    ]
