"""Faults planted at random: are they named, decoded and budgeted rightly?

docs/validation.md defines the scores. To see some trials beside their findings, run
`python -m driftdem.validation.injection 7 20:30`.
"""

import argparse
import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymatching
import stim

import driftdem
from driftdem.decoding.statistics import Z95
from driftdem.diagnosis.strengths import strengths
from driftdem.errors import Concern, collected_warnings
from driftdem.simulate.planting import Channel, Fault, Operation, Record, spans
from driftdem.validation.results import Row, paired, proportion, row, write
from driftdem.validation.trials import Trial, draw

Json = dict[str, Any]
Name = tuple[str, tuple[int, ...]]

TRIALS = 300
QUICK = range(12)  # the trials of `quick_scores`
PARTS = ("findings", "decoding", "budget")

_SMALL = 1  # a trial on a small code, for the quick mode
_VISIBLE = 10  # standard errors
_CONFIDENT = 0.9
_SAME_TIME = 0.02  # of the record
_FAILURES, _MOST_REPEATS = 1000, 12  # records are drawn until the true model fails so often
_EFFORT = 0.1
_WEAK = 1e-4  # a strength at which a channel's errors are linear in it

_hardware_findings: dict[Any, list[Json]] = {}


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Write injection.csv, and a line for each trial in injection_trials.csv."""
    numbers = [_SMALL] if quick else range(TRIALS)
    trials = pd.DataFrame([score(draw(k, data))[0] for k in numbers])
    trials.to_csv(out / "injection_trials.csv", index=False, float_format="%.4g")
    write(out / "injection.csv", summary(trials))


def quick_scores(data: Path | None = None) -> pd.DataFrame:
    """The scores of `findings` on the first trials, for a test."""
    return pd.DataFrame([score(draw(k, data), ["findings"])[0] for k in QUICK])


def score(trial: Trial, parts: Collection[str] = PARTS) -> tuple[Json, Json]:
    """The trial's line in the table of trials, and its findings. An exception is a lost trial."""
    began, found = time.process_time(), {}
    sigmas = {fault: trial.sigmas(fault) for fault in trial.faults}
    visible = [fault for fault in trial.faults if sigmas[fault] >= _VISIBLE]
    line: Json = {
        "trial": trial.number,
        "hardware": bool(trial.hardware),
        **trial.labels,
        "shots": trial.shots,
        "faults": "; ".join(f"{_described(f)} ({z:.0f} sigma)" for f, z in sigmas.items()),
        "planted": len(trial.faults),
        "severities": " ".join(fault.severity for fault in visible),
        "courses": " ".join(fault.course for fault in visible),
        "error": "",
    }
    with collected_warnings() as caught:
        try:
            rates = driftdem.estimate(trial.circuit, trial.record.events)
            found = driftdem.findings(rates)
            line |= _naming(trial, found, visible)
            # Matching cannot decode the colour code, and hardware has no true model.
            if not trial.hardware and not trial.labels["code"].startswith("color"):
                line |= _decoding(trial, rates) if {"decoding", "budget"} & set(parts) else {}
                line |= _budget(rates, line) if "budget" in parts else {}
            if not trial.hardware and "budget" in parts:
                line |= _strengths(trial, rates)
        except Exception as error:
            line["error"] = repr(error)
            line.setdefault("named_first", False if visible else None)
    # A note such as "the circuit is noiseless" is no warning that the answer may be wrong.
    notes = {str(warning) for warning in caught if warning.kind == Concern.OTHER}
    said = dict.fromkeys([*map(str, caught), *found.get("warnings", [])])
    line["warnings"] = " | ".join(text for text in said if text not in notes)
    return line | {"seconds": time.process_time() - began}, found


def _naming(trial: Trial, found: Json, visible: list[Fault]) -> Json:
    """Whether the visible faults head the findings, and which healthy operations are named."""
    planted = {_name_of(fault.channel.operation) for fault in trial.faults}
    own = _own_features(trial)
    suspects = {x for feature in own for source in feature["sources"] for x in _names(source)}

    def is_own(event: Json) -> bool:
        return any(_names(source) & suspects for source in event["sources"][:1]) or any(
            _coincide(event, other, trial.shots) for other in own
        )

    leading: list[tuple[Json, Json]] = []  # (event, source), until something else comes first
    for event in found["events"]:
        for source in event["sources"]:
            if not _names(source) & planted:
                break
            leading.append((event, source))
        if not (leading and leading[-1][0] is event) and not is_own(event):
            break
    named = {
        fault: next((x for x in leading if _name_of(fault.channel.operation) in _names(x[1])), None)
        for fault in visible
    }

    # That a whole kind of operation differs from a circuit that misstates it is no false claim.
    misstated = trial.labels["stated"] != "true" or trial.omitted
    healthy = [
        _label(source)
        for feature in found["events"] + found["lines"]
        for source in feature["sources"]
        if (source["probability"] or 0) >= _CONFIDENT
        and not _names(source) & (planted | suspects)
        and not (misstated and feature.get("kind") == "steady" and not source["qubits"])
    ]
    line: Json = {"named_first": all(named.values()) if visible else None}
    if hits := [(fault, *hit) for fault, hit in named.items() if hit]:
        line["group_size"] = max(1 + len(source["alike"]) for *_, source in hits)
        line["course_right"] = all(_course_right(f, event, trial.shots) for f, event, _ in hits)
        line["state_right"] = all(
            source.get("state") == (None if fault.severity == "worse" else fault.severity)
            for fault, _, source in hits
        )
    return line | {"healthy_named": bool(healthy), "healthy": ", ".join(healthy)}


def _own_features(trial: Trial) -> list[Json]:
    """The events and lines of a hardware record before anything is planted in it."""
    if not trial.hardware:
        return []
    if (key := (trial.hardware, trial.labels["stated"])) not in _hardware_findings:
        with collected_warnings():
            found = driftdem.findings(driftdem.estimate(trial.circuit, trial.background.events))
        _hardware_findings[key] = found["events"] + found["lines"]
    return _hardware_findings[key]


def _coincide(event: Json, other: Json, shots: int) -> bool:
    """Whether two events are of one kind and start together, or are at the same detectors."""
    if event["kind"] != other.get("kind"):
        return False
    if event["kind"] in ("step", "burst"):
        return bool(abs(event["start"] - other["start"]) <= _SAME_TIME * shots)
    return bool(set(event["detectors"]) & set(other["detectors"]))


def _course_right(fault: Fault, event: Json, shots: int) -> bool:
    if event["kind"] != fault.course or fault.course in ("steady", "ramp"):
        return bool(event["kind"] == fault.course)
    return bool(abs(event["start"] - (fault.start or fault.end)) <= _SAME_TIME * shots)


def _decoding(trial: Trial, rates: Any) -> Json:
    """Failures of `predict` over those of PyMatching on stim's DEM of the true noise."""
    matchings = [
        (slice(first, last), _true_matching(trial.chip.circuit([*trial.noise, *channels])))
        for first, last, channels in spans(trial.faults, trial.shots)
    ]

    def failed(record: Record) -> np.ndarray:
        events, flips, _ = record
        true = np.vstack([matching.decode_batch(events[span]) for span, matching in matchings])
        return np.array([(x != flips).any(axis=1) for x in (driftdem.predict(rates, events), true)])

    both = failed(trial.record)
    repeats = min(math.ceil(_FAILURES / (both[1].sum() + 1)), _MOST_REPEATS)
    with collected_warnings():  # that these are not the shots that were estimated from
        both = np.hstack([both, *(failed(trial.repeated(k)) for k in range(1, repeats))])
    result = paired("", "", *both)
    columns = {"ratio": "value", "ratio_low": "low", "ratio_high": "high", "failures": "count"}
    columns |= {"true_failures": "reference", "decoded": "of"}
    return {column: result[key] for column, key in columns.items()}


def _true_matching(circuit: stim.Circuit) -> pymatching.Matching:
    dem = circuit.detector_error_model(decompose_errors=True, ignore_decomposition_failures=True)
    return pymatching.Matching.from_detector_error_model(dem)


def _budget(rates: Any, line: Json) -> Json:
    """Whether the interval holds the counted rate, once the count's own error is added to it."""
    result = driftdem.budget(rates, effort=_EFFORT)
    counted = driftdem.failures(
        np.arange(line["decoded"]) < line["failures"], np.zeros(line["decoded"], bool)
    )
    predicted = result["logical_error_rate"]
    if predicted is None:
        covered = counted.low <= result["high"]
    elif predicted < counted.rate:
        reach = math.hypot(result["high"] - predicted, counted.rate - counted.low)
        covered = counted.rate - predicted <= reach
    else:
        reach = math.hypot(predicted - result["low"], counted.high - counted.rate)
        covered = predicted - counted.rate <= reach
    return {"counted": counted.rate, "predicted": predicted, "budget_covers": bool(covered)}


def _strengths(trial: Trial, rates: Any) -> Json:
    """How many sources have a true mean strength, and how many of their intervals hold it.

    A source has none if one of its operations is in another source too or has a fault of one
    Pauli, or if the circuit does not say what channel its first operation has.
    """
    found = strengths(rates)
    groups = [[_name(*operation) for operation in group] for group in found.sources.operations]
    listed = Counter(name for group in groups for name in group)
    operations = {_name_of(o): o for o in trial.chip.operations}
    biased = {fault.channel.operation for fault in trial.faults if fault.channel.pauli}
    loadings, inside = _loadings(trial), []
    for group, p, stderr in zip(groups, found.mean, found.mean_stderr, strict=True):
        members = [operations[name] for name in group if name in operations]
        if (
            group[0] in operations
            and all(listed[name] == 1 for name in group)
            and not biased.intersection(members)
            and trial.labels["stated"] != "noiseless"
            and members[0].kind not in trial.omitted
            and loadings[str(members[0])]
        ):
            inside.append(abs(p - _true_strength(trial, members, loadings)) <= Z95 * stderr)
    return {"strengths": len(inside), "strengths_covered": int(sum(inside))}


def _loadings(trial: Trial) -> dict[str, float]:
    """For each operation, the detectable errors in a shot that a weak channel on it makes."""
    circuit = trial.chip.circuit((Channel(o, _WEAK) for o in trial.chip.operations), tagged=True)
    loadings: dict[str, float] = defaultdict(float)
    for error in circuit.detector_error_model().flattened():
        if error.type == "error" and error.targets_copy()[0].is_relative_detector_id():
            loadings[error.tag] += error.args_copy()[0]
    return loadings


def _true_strength(trial: Trial, members: list[Operation], loadings: dict[str, float]) -> float:
    """The mean strength at which the first operation alone would make the errors of them all."""
    limit, mean = members[0].saturation, 0.0
    for first, last, channels in spans(trial.faults, trial.shots):
        kept = 1.0  # 1 - p / saturation, which multiplies when channels follow one another
        for o, p, _ in (x for x in [*trial.noise, *channels] if x.operation in members):
            power = loadings[str(o)] * o.saturation / (loadings[str(members[0])] * limit)
            kept *= math.copysign(abs(1 - p / o.saturation) ** power, o.saturation - p)
        mean += limit * (1 - kept) * (last - first) / trial.shots
    return mean


def summary(trials: pd.DataFrame) -> Iterator[Row]:
    """The study's figures, from its table of trials."""
    t = trials.fillna({"courses": "", "severities": "", "warnings": "", "error": ""})
    steady, single = t.courses.str.contains("steady"), t.planted == 1
    cases = {
        "all": t,
        "simulated": t[~t.hardware],
        "hardware": t[t.hardware],
        "with a steady fault": t[steady],
        "without a steady fault": t[~steady],
        "no fault": t[t.planted == 0],
        "one fault": t[single],
        "several faults": t[t.planted > 1],
        **{f"one {x} fault": t[single & (t.severities == x)] for x in ("worse", "dead", "stuck")},
        "one inverted fault": t[single & (t.severities == "inverted")],
        **{f"one {x}": t[single & (t.courses == x)] for x in ("step", "burst", "ramp")},
    }
    for case, some in cases.items():
        for column in "named_first", "healthy_named", "course_right", "state_right":
            if len(outcomes := some.get(column, pd.Series()).dropna()):
                yield proportion(case, column.replace("_", " "), outcomes.astype(bool))
        if len(some):
            yield proportion(case, "warned", some.warnings != "")
        if "ratio" in some and len(decoded := some[some.decoded > 0]):
            yield from _decoding_rows(case, decoded)
        if len(outcomes := some.get("budget_covers", pd.Series()).dropna()):
            yield proportion(case, "budget's interval covers", outcomes.astype(bool))
        if "strengths" in some and (some.strengths > 0).sum() > 1:
            yield _coverage_row(case, some[some.strengths > 0])
    yield proportion("all", "raised an exception", t.error != "")
    if "group_size" in t:
        yield row("all", "median size of the named group", t.group_size.median())


def _decoding_rows(case: str, t: pd.DataFrame) -> Iterator[Row]:
    unwarned = (t.failures > 1.2 * t.true_failures) & (t.warnings == "")
    yield proportion(case, "failures at most 1.05 of true", t.failures <= 1.05 * t.true_failures)
    yield proportion(case, "failures not shown to exceed 1.05", ~(t.ratio_low > 1.05))
    yield proportion(case, "failures above 1.2 with no warning", unwarned)


def _coverage_row(case: str, t: pd.DataFrame) -> Row:
    """The sources of one trial err together, so the interval comes from the scatter of trials."""
    count, sources = int(t.strengths_covered.sum()), int(t.strengths.sum())
    value = count / sources
    residuals = t.strengths_covered - value * t.strengths
    margin = Z95 * residuals.std() * math.sqrt(len(t)) / sources
    interval = max(value - margin, 0), min(value + margin, 1)
    return row(case, "strengths' intervals cover", value, *interval, count=count, of=sources)


def _name(name: str, qubits: Collection[int]) -> Name:
    """An operation without the order of its qubits, or the basis of a readout or reset."""
    return name[0] if name[0] in "MR" else name, tuple(sorted(qubits))


def _name_of(operation: Operation) -> Name:
    return _name(operation.name, operation.qubits)


def _names(source: Json) -> set[Name]:
    return {_name(x["operation"], x["qubits"]) for x in [source, *source["alike"]]}


def _label(source: Json) -> str:
    return " ".join([source["operation"], *map(str, source["qubits"])])


def _described(fault: Fault) -> str:
    operation, p, pauli = fault.channel
    what = f"at {fault.stuck_at}" if fault.stuck_at is not None else f"{pauli or 'p'}={p:.3g}"
    when = "" if fault.course == "steady" else f" {fault.start}-{fault.end}"
    return f"{operation} [{operation.kind}] {fault.severity} {what}, {fault.course}{when}"


def _show(line: Json, found: Json) -> None:
    """Print a trial's truth and scores, and its first events."""
    apart = "trial", "hardware", "faults", "planted", "severities", "courses", "warnings"
    shown = {k: f"{x:.3g}" if isinstance(x, float) else x for k, x in line.items() if x != ""}
    print(f"\nTrial {line['trial']}:", line["faults"] or "no fault")
    print("  " + "; ".join(f"{key}: {x}" for key, x in shown.items() if key not in apart))
    for event in found.get("events", [])[:5]:
        sources = (
            f"{' = '.join(map(_label, [x, *x['alike']]))}{_details(x)}"
            for x in event["sources"][:4]
        )
        print(f"  {event['kind']} {event.get('start')}-{event.get('end')}:", "; ".join(sources))
    if line["warnings"]:
        print("  Warned:", line["warnings"][:400])


def _details(source: Json) -> str:
    given = {key: source.get(key) for key in ("probability", "before", "p", "state", "pauli")}
    return " " + str({k: round(x, 4) if isinstance(x, float) else x for k, x in given.items() if x})


def main() -> None:
    parser = argparse.ArgumentParser("python -m driftdem.validation.injection")
    parser.add_argument("trials", nargs="+", help="numbers, or ranges such as 0:300")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to score")
    parser.add_argument("--data", type=Path, default=os.environ.get("DRIFTDEM_DATA") or None)
    parser.add_argument("--out", type=Path, help="a CSV file for the table of trials")
    parser.add_argument("--misses", action="store_true", help="show only trials that went wrong")
    options, lines = parser.parse_args(), []
    for first, _, last in (text.partition(":") for text in options.trials):
        for number in range(int(first), int(last or int(first) + 1)):
            line, found = score(draw(number, options.data), options.parts)
            lines.append(line)
            misnamed = line.get("named_first") is False or line.get("healthy_named")
            if not options.misses or misnamed or line["error"] or line.get("ratio", 1) > 1.05:
                _show(line, found)
            if options.out:
                pd.DataFrame(lines).to_csv(options.out, index=False, float_format="%.4g")
    if len(lines) > 1:
        table = pd.DataFrame(summary(pd.DataFrame(lines)))
        print("", table.to_string(index=False, float_format="%.3g", na_rep=""), sep="\n")


if __name__ == "__main__":
    main()
