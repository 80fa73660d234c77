"""The report on a campaign."""

from collections import defaultdict
from typing import Any

from matplotlib import style

from driftdem.campaign import plots, text
from driftdem.campaign.curves import WAYS
from driftdem.reporting.markup import bullets, document, folded, paragraph, picture, table
from driftdem.reporting.style import STYLE
from driftdem.structure.names import plural

Entry = dict[str, Any]


def page(summary: Entry) -> str:
    """One offline HTML page, from the content of summary.json."""
    with style.context({**STYLE, "svg.hashsalt": "driftdem"}, after_reset=True):
        sections = {
            "Error per round and Λ": _decays(summary),
            "Budget of 1/Λ": _budgets(summary),
            "Runs": _runs(summary),
        }
    warnings = [f"Run {x['name']} is left out: {x['problem']}" for x in summary["left_out"]]
    return document("Campaign report", text.overview(summary), warnings, sections)


def _decays(summary: Entry) -> list[str]:
    parts = [table(*x) for x in (text.per_round_table(summary), text.lambda_table(summary)) if x[1]]
    parts.append(bullets(summary["notes"]))
    if any(run["rounds"] and (run["counted"] or run["predicted"]) for run in summary["runs"]):
        caption = (
            "Counted failures use the observable flips. Predicted ones are simulated from rates "
            "that were fitted to each run's detection events. Lines are the fits, which allow for "
            "preparation and readout. Bars are 95% intervals; those of the errors per round and of "
            "Λ include the scatter between runs."
        )
        parts.append(picture(plots.decays(summary), "Logical errors against rounds", caption))
    return parts


def _budgets(summary: Entry) -> list[str]:
    entries = [entry for entry in summary["lambda"] if entry["budget"]]
    if not entries:
        return [paragraph("There is no budget of 1/Λ; the notes above say why.")]
    caption = (
        "The predicted 1/Λ, divided in proportion to how fast each kind of noise raises it. Bars "
        "are 95% intervals. Syndromes cannot tell some operations apart, such as an ancilla's "
        "reset and its readout: those are divided as the circuit's own noise suggests."
    )
    parts = [picture(plots.budgets(entries), "Budget of 1/Λ", caption)]
    for entry in entries:
        parts += [paragraph(text.budget_sentence(entry)), table(*text.budget_table(entry))]
    return [*parts, paragraph(text.GOOGLE_NOTE, "note")]


def _runs(summary: Entry) -> list[str]:
    runs = summary["runs"]
    keys = ["name", *(["time"] if any(run["time"] for run in runs) else [])]
    keys += ["distance", "patch", "basis", "rounds"]
    headings = [*keys, "failures / shots", *(f"{way}, %" for way in WAYS)]
    rows = [
        [run[key] or "-" for key in keys]
        + [f"{'-' if run['failures'] is None else format(run['failures'], ',')} / {run['shots']:,}"]
        + [text.interval(run[way], 100) for way in WAYS]
        for run in runs
    ]
    parts = [table(headings, rows)]
    for key, title in ("warnings", "Warnings"), ("findings", "What changed during a run"):
        lines = defaultdict(list)
        for run in runs:
            for line in run[key]:
                lines[line].append(run["name"])
        if lines:
            count = plural(sum(bool(run[key]) for run in runs), "run")
            items = (f"{', '.join(which)}: {line}" for line, which in lines.items())
            parts.append(folded(f"{title}: {count}", bullets(items)))
    note = "The folder rates has each run's rates, for the report, compare and transfer commands."
    return [*parts, paragraph(note, "note")]
