"""What to fix: the parts of a chip, ordered by the logical errors that their repair would save.

A part is compared with its own best level if the findings name it, and with its peers in any case.
See docs/report.md.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import sparse
from scipy.special import ndtri

from driftdem.decoding.statistics import Z95
from driftdem.diagnosis.causes import causes, ratio_of, state_of
from driftdem.diagnosis.strengths import Strengths, strengths
from driftdem.logical.gains import gains
from driftdem.rates.table import Rates
from driftdem.sources.errors import is_readout, is_reset
from driftdem.structure.algebra import TINY
from driftdem.structure.channels import Operation
from driftdem.structure.memory import ancillas

Entry = dict[str, Any]

FALSE_ALARMS = 0.05  # the chance that any part of an even chip is said to be above its peers
_FEWEST_PEERS = 3
_TIMES = 16  # evenly spaced, at which a part's best level is sought
_RECOVERED = 0.25  # of its greatest excess: a part that ends below this is back to normal
_FAR = 1.25  # times as much noise removed
_LINEAR = 0.25  # below this, a probability is about in proportion to its attenuation
_PART = ("operation", "qubits", "coordinates", "alike", "once")


class Repair(NamedTuple):
    entry: Entry
    change: np.ndarray  # of each class's attenuation
    error: float  # relative standard error of that change


def fixes(
    rates: Rates, found: Entry, result: Entry, *, decoder: str = "matching", effort: float = 1.0
) -> list[Entry]:
    """From the `findings` and the `budget` of these rates. The greatest gain comes first.

    A gain is a fraction of the logical error rate: of that at the end of the record for a fault
    that is still there, and else of the mean.
    """
    entries = [
        *_bursts(rates, found, result),
        *_unnamed(found, result),
        *_leaks(rates, found, result),
    ]
    if rates.structure.circuit:
        repairs = _repairs(rates, found)
        for present in True, False:
            if chosen := [x for x in repairs if (x.entry["present"] is True) == present]:
                changes = sparse.csr_array(np.array([repair.change for repair in chosen]))
                shot = -1 if present else None
                falls = gains(rates, changes, decoder=decoder, effort=effort, shot=shot)
                entries += map(_with_gain, chosen, falls)
    return ranked(entries)


def ranked(entries: Sequence[Entry]) -> list[Entry]:
    """The greatest gain first, and those that are unknown last."""
    return sorted(entries, key=lambda entry: (entry["gain"] is None, -(entry["gain"] or 0)))


def fix(part: Entry, fault: str, **facts: Any) -> Entry:
    named = {key: part[key] for key in (*_PART, "detectors") if key in part}
    blank = dict.fromkeys(["state", "level", "target", "goal", "gain", "low", "high"])
    return named | {"fault": fault, "present": True, "times": []} | blank | facts


def interval(gain: float, stderr: float) -> dict[str, float]:
    bounds = np.clip([gain, gain - Z95 * stderr, gain + Z95 * stderr], 0, 1)
    return dict(zip(("gain", "low", "high"), bounds.tolist(), strict=True))


def _with_gain(repair: Repair, fall: Entry) -> Entry:
    if not fall["rate"] or fall["gain"] is None:
        return repair.entry
    gain, simulation = fall["gain"] / fall["rate"], (fall["high"] - fall["low"]) / fall["rate"]
    # The rate is linear in one part's noise, so the error of a gain g is g (1 - g) times its own.
    stderr = np.hypot(simulation / (2 * Z95), gain * (1 - gain) * repair.error)
    return repair.entry | interval(gain, stderr)


def _repairs(rates: Rates, found: Entry) -> list[Repair]:
    """One for each part. Its own best level is the goal, unless its peers' is far lower."""
    fitted = strengths(rates)
    repairs = {key_of(repair.entry): repair for repair in _to_peers(fitted)}
    for own in _to_own_best(fitted, found):
        same = [repairs.pop(key) for key in _group(own.entry) & repairs.keys()]
        peers = min(same, key=lambda repair: repair.change.sum(), default=None)
        repairs[key_of(own.entry)] = own
        # A part that was never better goes to its peers' level, and only else to the circuit's.
        least = 0 if own.entry["goal"] == "circuit" else _FAR * -own.change.sum()
        if peers and own.entry["present"] and -peers.change.sum() > least:
            levels = {name: peers.entry[name] for name in ("level", "target", "goal")}
            repairs[key_of(own.entry)] = peers._replace(entry=own.entry | levels)
    return list(repairs.values())


def _group(source: Entry) -> set[Hashable]:
    return {key_of(source), *(key_of(x) for x in source["alike"] if not x.get("pauli"))}


def key_of(part: Entry) -> Hashable:
    return part["operation"], *part["qubits"]


def peer_levels(kinds: Sequence[Hashable], p: np.ndarray) -> np.ndarray:
    """For each operation, the median strength of its kind; its own, if there are too few."""
    members, levels = defaultdict(list), p.copy()
    for index, kind in enumerate(kinds):
        members[kind].append(index)
    for indices in members.values():
        if len(indices) >= _FEWEST_PEERS:
            levels[indices] = np.median(p[indices])
    return levels


def kinds_of(rates: Rates, operations: Sequence[Operation]) -> list[tuple[str, int]]:
    """Peers have one name and as many ancillas: a data qubit waits longer than an ancilla does."""
    measured = ancillas(stim.Circuit(rates.structure.circuit))
    return [(name, len(measured.intersection(qubits))) for name, qubits in operations]


def significant(count: int) -> float:
    """The standard errors by which one of so many parts must stand out."""
    return float(-ndtri(FALSE_ALARMS / max(count, 1)))


def _attenuations(operations: Sequence[Operation], p: np.ndarray) -> np.ndarray:
    """In proportion to those of a channel of strength p: a flip, or else depolarizing."""
    flips = np.array([is_readout(x) or is_reset(x) for x in operations])
    limit = np.where(flips, 0.5, [1 - 0.25 ** len(x.qubits) for x in operations])
    return -np.log(np.maximum(abs(1 - p / limit), 1e-6))


def _to_peers(fitted: Strengths) -> Iterator[Repair]:
    """The groups that end the record clearly worse than they would be with median operations."""
    rates, operations = fitted.rates, fitted.errors.operations
    p, now = fitted.by_operation(-1).p, fitted.attenuations(-1)
    usual = peer_levels(kinds_of(rates, operations), p)
    ratios = _attenuations(operations, usual) / np.maximum(_attenuations(operations, p), 1e-12)
    groups, errors = fitted.membership.T.tocsr(), now @ rates.structure.copies
    left = groups @ (errors * ratios) / np.maximum(groups @ errors, 1e-30)
    level, stderr = fitted.p[-1], fitted.stderr[-1]
    clear = level * (1 - left) > significant(len(level)) * stderr
    for k in np.flatnonzero(clear & (groups @ errors > 0)):
        members = groups[[k]].toarray()[0]
        entry = fix(fitted.sources.described(fitted.sources.operations[k]), "high", goal="peers")
        entry["level"] = float(level[k])
        entry["target"] = float(level[k] * left[k] if level[k] < _LINEAR else members @ usual)
        change = (left[k] - 1) * (members @ now)
        yield Repair(entry, change, float(stderr[k] / (level[k] * (1 - left[k]))))


def _to_own_best(fitted: Strengths, found: Entry) -> Iterator[Repair]:
    """The parts that got worse, were faulty from the start, oscillate or wander."""
    rates, histories = fitted.rates, defaultdict(list)
    for finding in [*found["events"], *found["lines"]]:
        for source in causes(finding) if finding.get("kind") != "burst" else ():
            if source["operation"] != "leakage":
                histories[key_of(source)].append((finding, source))
    if not histories:
        return
    starts = [max(event["start"] - 1, 0) for event in found["events"]]
    times = np.append(np.linspace(0, rates.edges[-1] - 1, _TIMES), starts)
    rows = np.unique(rates.row(times))
    at_rows = [fitted.attenuations(row) for row in rows]
    for history in histories.values():
        if entry := _course(history):
            source = history[0][1]
            members = _members(fitted, source)
            if entry["fault"] == "high" or rates.bins == 1:
                now, change = _undone(fitted, entry, members, ratio_of(source))
            else:
                noise = np.array([members @ at_row for at_row in at_rows])
                entry, now, change = _to_best_row(fitted, entry, members, rows, noise)
            excess = -change @ rates.structure.copies / max(now @ rates.structure.copies, TINY)
            yield Repair(entry, change, _relative_error(fitted, members) / max(excess, 1e-3))


def _undone(
    fitted: Strengths, entry: Entry, members: np.ndarray, ratio: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """A part's noise and repair by its finding's ratio, where the rates hold no better time."""
    now = members @ fitted.attenuations(-1)
    return now, -now if entry["state"] else (1 / max(ratio or 1, 1) - 1) * now


def _to_best_row(
    fitted: Strengths, entry: Entry, members: np.ndarray, rows: np.ndarray, noise: np.ndarray
) -> tuple[Entry, np.ndarray, np.ndarray]:
    """A part's entry, noise and repair. `noise` has its attenuations at `rows`, which end last."""
    errors = noise @ fitted.rates.structure.copies
    best = errors.argmin()
    if entry["present"] is not None:
        present = bool(errors[-1] - errors[best] >= _RECOVERED * np.ptp(errors))
        start, end = entry["times"][0]
        entry = entry | {"present": present, "times": [[start, None if present else end]]}
    if len(groups := np.flatnonzero(members @ fitted.membership > 0.5)) == 1:
        p = fitted.p[:, groups[0]].astype(float)
        entry = entry | {"level": p[-1] if entry["present"] else p.max(), "target": p[rows[best]]}
    now = noise[-1] if entry["present"] else members @ fitted.attenuations()
    return entry, now, noise[best] - now


def _course(history: list[tuple[Entry, Entry]]) -> Entry | None:
    """The entry of a part with these findings and sources; None if it only got better."""
    lasting = [x for x in history if x[0].get("kind") in ("steady", "step", "ramp")]
    lasting.sort(key=lambda pair: pair[0]["start"])
    worse = [
        (finding, source)
        for finding, source in lasting
        if finding["kind"] == "steady" or state_of(source) or (ratio_of(source) or 2) > 1
    ]
    if not worse:
        if len(lasting) == len(history):
            return None
        state = next(filter(None, (state_of(x) for _, x in history)), None)
        return fix(history[0][1], "varies", present=None, goal="own", state=state)
    (first, source), (latest, last) = worse[-1], lasting[-1]
    if len(lasting) > 2 and len(worse) < len(lasting) and not any(state_of(x) for _, x in worse):
        return fix(source, "varies", present=None, goal="own")
    end = None if first["kind"] == "ramp" else first.get("end")
    steady = len(lasting) == 1 and first["kind"] == "steady" and end is None
    entry = fix(source, "high" if steady else "worse", goal="circuit" if steady else "own")
    entry["gradual"] = first["kind"] == "ramp"
    entry["times"] = [[first["start"], end if latest is first else latest["start"]]]
    return entry | {
        "present": entry["times"][0][1] is None,
        "state": state_of(source),
        "level": last["p"],
        "target": source.get("before"),
    }


def _members(fitted: Strengths, source: Entry) -> np.ndarray:
    """Which operations a finding's source stands for, as zeros and ones."""
    operations, name, qubits = fitted.errors.operations, source["operation"], source["qubits"]
    if name == "all":
        return np.array([set(qubits) <= set(x.qubits) for x in operations], float)
    if not qubits:
        kinds = kinds_of(fitted.rates, operations)
        return np.array([x == name and not (source.get("once") and n) for x, n in kinds], float)
    group = _group(source)
    return np.array([(x.name, *x.qubits) in group for x in operations], float)


def _relative_error(fitted: Strengths, members: np.ndarray) -> float:
    """Of the summed strength of the groups that hold these operations, at the end."""
    groups = members @ fitted.membership > 0.5
    total = fitted.p[-1, groups].sum()
    return float(np.linalg.norm(fitted.stderr[-1, groups]) / total) if total else 0.0


class _Course(NamedTuple):
    """The predicted logical error rate over time."""

    edges: np.ndarray
    rates: np.ndarray  # [value, low and high; spans]

    @classmethod
    def of(cls, result: Entry) -> "_Course | None":
        if not (course := result["over_time"]):
            return None
        rates = [course[key] for key in ("logical_error_rate", "low", "high")]
        return cls(np.array(course["edges"]), np.array(rates))

    def overlap(self, start: float, end: float) -> np.ndarray:
        return np.diff(np.clip(self.edges, start, end))

    def excess(self, spans: list[list[int]]) -> dict[str, float]:
        """The fraction of all failures that these spans have beyond the median rate about them."""
        added = np.zeros(3)
        for start, end in spans:
            reach = 2 * (end - start) + self.edges[-1] / _TIMES
            about = self.overlap(start - reach, start) + self.overlap(end, end + reach)
            usual = np.quantile(self.rates[0], 0.5, weights=about + 1e-9, method="inverted_cdf")
            added += (self.rates - usual) @ self.overlap(start, end)
        gain, low, high = added / (self.rates[0] @ np.diff(self.edges))
        return interval(gain, (high - low) / (2 * Z95))


def _bursts(rates: Rates, found: Entry, result: Entry) -> Iterator[Entry]:
    """Bursts on the same qubits as one entry, whose gain is the failures that they added."""
    bursts = [event for event in found["events"] if event["kind"] == "burst"]
    course, length = _Course.of(result), int(rates.edges[-1])
    for group in same_place(bursts):
        named = causes(group[0])
        times = sorted([burst["start"], burst["end"]] for burst in group)
        entry = fix(named[0] if named else group[0], "bursts", times=times, goal="own")
        entry["present"] = times[-1][1] >= length
        entry["state"] = named[0]["state"] if named else group[0]["state"]
        yield entry | (course.excess(times) if course else {})


def same_place(findings: Sequence[Entry]) -> list[list[Entry]]:
    """Findings whose first causes share a qubit, or which have none and share a detector."""
    groups: list[tuple[set, list[Entry]]] = []
    for finding in findings:
        if named := causes(finding):
            place = set(named[0]["qubits"]) or {named[0]["operation"]}
        else:
            place = {f"D{detector}" for detector in finding["detectors"]} or {"all"}
        group = next((members for first, members in groups if first & place), None)
        if group is None:
            groups.append((place, group := []))
        group.append(finding)
    return [members for _, members in groups]


def _unnamed(found: Entry, result: Entry) -> Iterator[Entry]:
    """Lasting faults that have no sure cause. The gain is the rise of the logical error rate.

    It is unknown if the model does not reproduce what was seen.
    """
    course = _Course.of(result)
    lasting = [x for x in found["events"] if x["kind"] in ("steady", "step", "ramp")]
    for event in lasting:
        rises = event["kind"] == "steady" or (event.get("factor") or 2) > 1
        unknown = event["explained"] is False
        if causes(event) or event.get("recovers") or not (rises or unknown or event["state"]):
            continue
        entry = fix(event, "unknown", times=[[event["start"], None]], state=event["state"])
        later = (x for x in lasting if x["start"] > event["start"] and not causes(x))
        undone = (x for x in later if set(x["detectors"]) & set(event["detectors"]))
        if ends := [x["start"] for x in undone if (x["factor"] > 1) != (event["factor"] > 1)]:
            entry |= {"present": False, "times": [[event["start"], min(ends)]]}
            entry |= course.excess(entry["times"]) if course and not unknown else {}
        elif course and event["start"] and course.rates[0, -1] and not unknown:
            earlier = max((x["start"] for x in lasting if x["start"] < event["start"]), default=0)
            before = np.average(course.rates[0], weights=course.overlap(earlier, event["start"]))
            now, low, high = course.rates[:, -1]
            entry |= interval(1 - before / now, before / now * (high - low) / (2 * Z95 * now))
        yield entry


def _leaks(rates: Rates, found: Entry, result: Entry) -> Iterator[Entry]:
    """Qubits that end the record leaking clearly more than their peers. Gains are first-order."""
    leakage = rates.leakage
    if leakage is None or not rates.structure.circuit or result["elasticity"] is None:
        return
    qubits, rate = leakage.qubits, leakage.at(int(rates.edges[-1]) - 1)
    stderr = leakage.rate_stderr * np.maximum(rate / np.maximum(leakage.rate, TINY), 1)
    usual = peer_levels(kinds_of(rates, [Operation("leakage", (q,)) for q in qubits]), rate)
    rows = {row["qubits"][0]: row for row in result["leakage"] if row["final_share"] is not None}
    began = {
        source["qubits"][0]: event["start"]
        for event in found["events"]
        for source in causes(event)
        if source["operation"] == "leakage" and source["p"] > source["before"]
    }
    for k, qubit in enumerate(qubits.tolist()):
        excess = rate[k] - usual[k]
        if qubit in rows and excess > (0 if qubit in began else significant(len(rate)) * stderr[k]):
            part = rows[qubit] | {"operation": "leakage", "alike": []}
            entry = fix(part, "high", level=float(rate[k]), target=float(usual[k]), goal="peers")
            if qubit in began:
                entry |= {"fault": "worse", "times": [[began[qubit], None]]}
            scale = result["elasticity"] * excess / rate[k]
            yield entry | interval(scale * part["final_share"], scale * part["final_stderr"])
