"""The report on a campaign."""

from collections import defaultdict
from typing import Any

from matplotlib import style

from driftdem.campaign import plots, text
from driftdem.campaign.curves import WAYS
from driftdem.reporting import fix_list
from driftdem.reporting.maps import ChipMap, Paint, painted
from driftdem.reporting.markup import bullets, document, folded, paragraph, picture, table
from driftdem.reporting.style import STYLE
from driftdem.structure.names import plural

Entry = dict[str, Any]


def page(summary: Entry) -> str:
    """One offline HTML page, from the content of summary.json."""
    with style.context({**STYLE, "svg.hashsalt": "driftdem"}, after_reset=True):
        sections = {
            "What to fix": _fixes(summary),
            "Error per round and Λ": _decays(summary),
            "Budget of 1/Λ": _budgets(summary),
            "The chip over the runs": _chip(summary),
            "Runs": _runs(summary),
        }
    warnings = [f"Run {x['name']} is left out: {x['problem']}" for x in summary["left_out"]]
    if warned := sum(bool(run["warnings"]) for run in summary["runs"]):
        warnings.append(f"There are warnings for {plural(warned, 'run')}: see the last section.")
    return document("Campaign report", text.overview(summary), warnings, sections)


def _fixes(summary: Entry) -> list[str]:
    fixes, groups = summary["fixes"], summary["chip"]
    if not any(run["predicted"] for run in summary["runs"]):
        return [paragraph("No run has a budget, so repairs cannot be ranked.")]
    parts = fix_list.fix_table(fixes, [text.fault(fix, summary) for fix in fixes])
    if fixes:
        note = (
            "The gain is how far the logical error per round would fall if this part alone went "
            "back to its own best level, or to the median of its peers. For a fault that is still "
            "there it is that of the largest distance that uses the part, and else the mean over "
            "all runs."
        )
        if len(summary["runs"]) > 1 and not all(run["time"] for run in summary["runs"]):
            note += (
                " Not every run has a time, so it is unknown whether a fault of only some runs is "
                "still there. A sample sheet can give the times."
            )
        within = [fix for fix in fixes if "story" in fix and summary["sweep_bits"]]
        parts += [paragraph(note, "note"), fix_list.sweep_note(within)]
    if groups:
        operations = [x | {"alike": []} for group in groups for x in [group, *group["alike"]]]
        chip = ChipMap.of(operations)
        mean = Paint(painted((x, x["own_p"]) for x in operations), "error probability", "Blues")
        caption = (
            f"{chip.placing('qubits')} A gain colours every operation of its group. Error "
            "probabilities are pooled over the runs: a coupler has that of its gate, and a qubit "
            "the highest of its readout, reset, idling and gates."
        )
        parts.append(picture(chip.figure(*fix_list.gain_paint(fixes), mean), "The chip", caption))
    return parts


def _chip(summary: Entry) -> list[str]:
    groups = sorted(summary["chip"], key=lambda group: -group["p"])
    if not groups:
        return [paragraph("No run has a circuit, so nothing is known of qubits and gates.")]
    differing = sorted((x for x in groups if x["differs"]), key=lambda group: -group["spread"])
    told = (
        f"{len(differing):,} of {plural(len(groups), 'group')} of operations differ between runs "
        "by more than chance. A group holds the operations that no run can tell apart, and its "
        "error probability is what the first of them would need to make all of its errors."
    )
    parts = [paragraph(told)] if len(summary["runs"]) > 1 else []
    if parts:
        caption = (
            "Above: how often the detectors of each run fire. Below: the groups that differ most "
            "between runs, or else the noisiest, each against its pooled level. A grey cell is a "
            "run that does not show the group. A pattern that follows the patch or the basis, "
            "and not time, more likely shows errors that the model lacks than a change."
        )
        figure = plots.over_runs(summary, differing or groups)
        parts.append(picture(figure, "The chip over the runs", caption))
    for title, rows in ("The groups that differ", differing), ("All groups", groups):
        parts.append(folded(f"{title}, as a table", table(*text.chip_table(rows))) if rows else "")
    return parts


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
        + [text.interval(run[way], 100).partition(" ")[::2] for way in WAYS]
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
