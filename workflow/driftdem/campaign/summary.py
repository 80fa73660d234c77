"""A campaign's summary.json and runs.csv, from the analyses of its runs."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from driftdem.campaign import curves as fits
from driftdem.campaign.chip import chip_fixes, pooled
from driftdem.campaign.curves import WAYS, Curve
from driftdem.campaign.decay import Scatter
from driftdem.structure.names import plural, some

Entry = dict[str, Any]

_LABELS = ("distance", "basis", "rounds", "patch", "time")
_OTHERS = ("predicted_per_round", "detection_fraction", "drift")
_PUBLIC = ("name", *_LABELS, "shots", "failures", *WAYS, *_OTHERS)
_APART = 0.1  # relative difference of the predicted from the counted, that is worth a note
_CHANGED = 0.04  # and scatter of the physical noise between runs
_BEYOND_CHANCE = 6.6  # chi-squared per degree of freedom: 1% for one, and less for more


def summarise(listed: list[Entry], decoder: str) -> Entry:
    """Each of `listed` has a `name`, its `labels`, and a `problem` or else its analysis."""
    runs = _labelled([run for run in listed if not run["problem"]])
    curves = fits.curves_of(runs)
    scatters = {way: fits.scatter_of(curves, way) for way in WAYS}
    lambdas = []
    for smaller, larger in fits.neighbours(curves):
        entry = fits.lambda_of(smaller, larger, scatters)
        ratio = entry["predicted"]
        entry["budget"] = ratio and fits.inverse_budget(smaller, larger, ratio["value"])
        lambdas.append(entry)
    per_cycle = fits.per_cycle(curves)
    notes = [
        *_on_labels(runs),
        *_on_runs(runs),
        *_on_curves(curves, per_cycle, scatters),
        *_on_lambda(lambdas),
    ]
    groups = pooled(runs)
    return {
        "decoder": decoder,
        "fixes": chip_fixes(runs, groups, timed=all(run["time"] for run in runs)),
        "per_cycle": per_cycle,
        "lambda": lambdas,
        "sweep_bits": any(run.get("swept") for run in runs),
        "scatter": {way: x.size if x.freedom else None for way, x in scatters.items()},
        "notes": notes,
        "runs": [{key: run[key] for key in (*_PUBLIC, "findings", "warnings")} for run in runs],
        "chip": groups,
        "left_out": [{"name": x["name"], "problem": x["problem"]} for x in listed if x["problem"]],
    }


def _labelled(runs: list[Entry]) -> list[Entry]:
    """With the given labels over the circuit's, and in order of time if every run has one."""
    runs = [{"time": None, "repetition": False} | x | x["circuit"] | x["labels"] for x in runs]

    def experiment(run: Entry) -> str:
        return repr(
            [run["circuit"].get(key) for key in ("distance", "patch", "basis", "observable")]
        )

    # A run that lacks a label takes it from one of the same experiment.
    for key in "distance", "patch", "basis":
        given: dict[str, set] = defaultdict(set)
        for run in runs:
            given[experiment(run)] |= {run["labels"].get(key)} - {None}
        for run in runs:
            if key not in run["labels"] and len(values := given[experiment(run)]) == 1:
                (run[key],) = values
    # Two logical operators of one patch may get one letter from the circuit.
    operators: dict[tuple, list] = defaultdict(list)
    for run in runs:
        if "basis" not in run["labels"]:
            seen = operators[run["distance"], run["patch"], run["basis"]]
            if run.get("observable") not in seen:
                seen.append(run.get("observable"))
            if number := seen.index(run.get("observable")):
                run["basis"] = f"{run['basis']}#{number + 1}"
    if all("order" in run for run in runs):
        runs.sort(key=lambda run: run["order"])
    return runs


def _named(runs: list[Entry]) -> str:
    return some(run["name"] for run in runs)


def _on_labels(runs: list[Entry]) -> Iterator[str]:
    for key in "distance", "rounds":
        if missing := [run for run in runs if run[key] is None and run["ceiling"]]:
            yield f"The model does not show the {key} of {_named(missing)}: give it in a sheet."
        if other := [run for run in runs if run["circuit"][key] not in (None, run[key])]:
            yield (
                f"The {key} given for {_named(other)} and that of the circuit differ "
                f"({other[0][key]} and {other[0]['circuit'][key]}). The given value is used."
            )


def _on_runs(runs: list[Entry]) -> Iterator[str]:
    if not any(run["counted"] for run in runs):
        yield "No run has observable flips, so no failures are counted."
    elif blind := [run for run in runs if not run["counted"]]:
        yield f"No failures are counted for {_named(blind)}, for want of observable flips."
    for reason in Counter(run["no_prediction"] for run in runs if run["no_prediction"]):
        which = _named([run for run in runs if run["no_prediction"] == reason])
        yield f"There is no prediction for {which}: {reason}."
    if warned := [run for run in runs if run["warnings"]]:
        yield (
            f"There are warnings for {len(warned)} of {plural(len(runs), 'run')}; the report and "
            "runs.csv have them."
        )
    if low := [run for run in runs if run["lower_bound"]]:
        yield (
            f"The prediction is only a lower bound in {plural(len(low), 'run')}, which the model "
            "does not fit or which have too few rounds. There the predicted failures may be too "
            "low, and the predicted Λ too high, by more than the intervals show."
        )


def _on_curves(
    curves: list[Curve], rows: list[Entry], scatters: dict[str, Scatter]
) -> Iterator[str]:
    for curve, row in zip(curves, rows, strict=True):
        for way in WAYS:
            used = curve.fitted[way]
            if row[way] or not any(run[way] for run in curve.runs):
                continue
            if len({run["rounds"] for run in used}) > 1:
                cause = "too uncertain, or too near to chance"
                yield f"{curve.name}: the {way} failures are {cause}, to show a decay."
                continue
            yield (
                f"{curve.name}: the error per round cannot be told from that of preparation and "
                f"readout without runs of two round counts above 1.{_lumped(used, way)}"
            )
            break
    if any(any(curve.decays.values()) for curve in curves):
        if not any(scatter.freedom for scatter in scatters.values()):
            yield (
                "No patch has more than two runs to fit, so the scatter between runs is unknown, "
                "and the intervals allow for shot noise only."
            )
        if any(x.size > _CHANGED and x.dispersion > _BEYOND_CHANCE for x in scatters.values()):
            yield (
                "The runs lie far from their curves, as when the chip changes between them. That "
                "widens the intervals; a campaign for each state of the chip would say more."
            )
        if any(run["rounds"] == 1 for curve in curves for run in curve.runs):
            yield "Runs of one round are left out of the fits."
    apart = [
        curve.name
        for curve, row in zip(curves, rows, strict=True)
        if row["counted"] and row["predicted"] and _differ(row["counted"], row["predicted"])
    ]
    if apart:
        yield (
            f"The predicted error per round is over {_APART:.0%} from the counted one for "
            f"{some(apart)}, so the model lacks something. Trust the count."
        )


def _lumped(runs: list[Entry], way: str) -> str:
    """The error per round, were preparation and readout perfect."""
    if not runs:
        return ""
    ceiling, rate = runs[0]["ceiling"], sum(run[way]["value"] for run in runs) / len(runs)
    if rate >= ceiling:
        return ""
    each = ceiling * (1 - (1 - rate / ceiling) ** (1 / runs[0]["rounds"]))
    return f" With those spread over the rounds, the {way} failures give {100 * each:.3g}%."


def _differ(counted: Entry, predicted: Entry) -> bool:
    overlap = predicted["low"] <= counted["high"] and counted["low"] <= predicted["high"]
    return not overlap and abs(predicted["value"] - counted["value"]) > _APART * counted["value"]


def _on_lambda(lambdas: list[Entry]) -> Iterator[str]:
    if not lambdas:
        yield "Λ and its budget need runs of one code at two distances."
    for entry in lambdas:
        name = "Λ from d={} to d={}".format(*entry["distances"])
        if not entry["by_basis"]:
            yield f"{name} needs an error per round at both distances, in the same basis."
        for way in WAYS:
            if entry["per_cycle"][way] and not entry[way]:
                yield f"{name} cannot be {way}: an error per round cannot be told from zero."
        if entry["predicted"] and not entry["budget"]:
            yield f"{name} has no budget: no run at the larger distance has shares by kind."


def runs_table(summary: Entry) -> pd.DataFrame:
    """A row for each run. Those that were left out come last, with their `problem`."""
    rows = []
    for run in summary["runs"]:
        row = {key: run[key] for key in ("name", *_LABELS, "shots", "failures")}
        for way in WAYS:
            rate = run[way] or {}
            row |= {way: rate.get("value"), f"{way}_low": rate.get("low")}
            row |= {f"{way}_high": rate.get("high")}
        row |= {key: run[key] for key in _OTHERS}
        rows.append(row | {"warnings": " | ".join(run["warnings"]), "problem": None})
    whole = dict.fromkeys(["distance", "rounds", "shots", "failures"], "Int64")
    return pd.DataFrame([*rows, *summary["left_out"]]).astype(whole)
