"""The chip over a campaign's runs, and what to fix on it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import stim

from driftdem.chip.identity import Part, Place, have_coordinates, parts_of
from driftdem.diagnosis.pooling import Evidence, Strength, evidence, pool
from driftdem.diagnosis.strengths import strengths
from driftdem.logical.fixes import FALSE_ALARMS, fix, interval, peer_levels, ranked, significant
from driftdem.rates.table import Rates
from driftdem.structure.memory import ancillas

Entry = dict[str, Any]

_BROKEN = 0.25  # error probability, above which a derivative says nothing of a repair


def key_of(part: Entry) -> Hashable:
    """An operation's name and places, whatever the order of its qubits."""
    return part["operation"], *sorted(map(repr, places_of(part)))


def places_of(part: Entry) -> list[Place]:
    pairs = zip(part.get("qubits", ()), part["coordinates"], strict=False)
    return [tuple(point) if qubit is None else qubit for qubit, point in pairs]


def operations_of(rates: Rates, result: Entry | None, elasticity: float | None) -> list[Entry]:
    """What one run says of each operation: its `strength`, and with a budget its `slope`.

    That is d ln(error per round) / d ln(its strength), with a standard error.
    """
    errors = strengths(rates).errors
    located, measured = have_coordinates([errors]), ancillas(stim.Circuit(rates.structure.circuit))
    seen, slopes = evidence(rates).strengths, {}
    if result and elasticity:
        for row in result["operations"]:
            slope = [elasticity * (row[key] or 0) for key in ("share", "share_stderr")]
            slopes[row["operation"], tuple(row["qubits"])] = slope
    return [
        part.described()
        | {"strength": seen[part], "ancillas": len(measured.intersection(operation.qubits))}
        | {"slope": slopes.get(operation, [0, 0])}
        for operation, part in zip(errors.operations, parts_of(errors, located)[0], strict=True)
        if part in seen
    ]


def on_chip(rates: Rates, entry: Entry) -> Entry:
    """A part of one run as all runs name it: by its coordinates, if the qubits have them."""
    if not entry.get("qubits") or not have_coordinates([strengths(rates).errors]):
        return entry
    others = {"alike": [on_chip(rates, x) for x in entry["alike"]]} if "alike" in entry else {}
    return entry | others | {"qubits": [None] * len(entry["qubits"])}


def pooled(runs: list[Entry]) -> list[Entry]:
    """Each group of operations with its strength over the runs, which are given by name."""

    def evidence_of(run: Entry) -> Evidence:
        parts = (Part(x["operation"], tuple(places_of(x))) for x in run["operations"])
        values = (Strength(*x["strength"]) for x in run["operations"])
        return Evidence(dict(zip(parts, values, strict=True)))

    groups = pool(map(evidence_of, runs))
    for group in groups:
        group["differs"] = group["p_value"] < FALSE_ALARMS / len(groups)
        for one in group["runs"]:
            one["run"] = runs[one["run"]]["name"]
    return groups


def chip_fixes(runs: list[Entry], groups: list[Entry], timed: bool) -> list[Entry]:
    """What to fix, from the pooled strengths and from what happened within runs.

    `runs` are in order of time, if `timed`. A gain is a fraction of the error per round.
    """
    kept: list[Entry] = []
    listed: set[Hashable] = set()
    for entry in ranked([*_across_runs(runs, groups, timed), *_within_runs(runs, timed)]):
        # A part keeps only its greatest gain, but its bursts and its breaking are told apart.
        lasting = "operation" in entry and entry["fault"] != "bursts"
        members = [entry, *entry["alike"]] if lasting else []
        keys = {key_of(x) for x in members if not x.get("pauli")}
        if entry["state"] or not keys & listed:
            kept.append(entry)
            listed |= keys
    return kept


def _across_runs(runs: list[Entry], groups: list[Entry], timed: bool) -> Iterator[Entry]:
    """The groups that are clearly above their peers, or above their own best run."""
    by_name = {run["name"]: run for run in runs}
    tables = {run["name"]: {key_of(x): x for x in run["operations"]} for run in runs}
    bar = significant(len(groups))
    for group, ratio in zip(groups, _peer_ratios(groups, tables), strict=True):
        entry, now = _compared(group, group["p"] * ratio, bar, timed)
        slopes = []  # of each run: its distance, its level, and d ln(error per round) / d level
        for one in group["runs"] if entry else ():
            run, table = by_name[one["run"]], tables[one["run"]]
            if run["elasticity"] and run["rounds"] != 1:
                found = [table[key]["slope"] for key in map(key_of, [group, *group["alike"]])]
                value, stderr = np.array(found).T
                slope = value.sum() / one["p"], np.linalg.norm(stderr) / one["p"]
                slopes.append((run["distance"] or 0, one["p"], *slope))
        if entry and slopes:
            yield entry | _gain(np.array(slopes), now, entry["target"], len(runs))


def _compared(
    group: Entry, peers: float, bar: float, timed: bool
) -> tuple[Entry | None, Entry | None]:
    """A group's entry if it stands out by `bar` standard errors, and its level if it still does."""
    own = group["runs"]
    best, worst = (pick(own, key=lambda x: x["pooled_p"]) for pick in (min, max))
    if worst["p"] > _BROKEN:
        return None, None  # the run's own list has it
    rose = [x for x in own if group["differs"] and _above(x, best, bar)]
    where = {"goal": "own", "runs": [x["run"] for x in rose], "best": best["run"]}
    if timed and own[-1] in rose:
        return fix(group, "worse", target=best["p"], **where), own[-1]
    now = own[-1] if timed and group["differs"] else group
    if now["p"] - peers > bar * now["stderr"] and (not rose or best["pooled_p"] > peers):
        return fix(group, "high", goal="peers", target=peers, runs=[]), now
    if not rose:
        return None, None
    levels = {"level": worst["p"], "target": best["pooled_p"]}
    return fix(group, "differs", present=False if timed else None, **levels, **where), None


def _above(run: Entry, best: Entry, bar: float) -> bool:
    return run["p"] - best["p"] > bar * np.hypot(run["stderr"], best["stderr"])


def _gain(slopes: np.ndarray, now: Entry | None, target: float, count: int) -> Entry:
    """The error per round is taken to be linear in one part's strength.

    A fault that is there `now` counts at the largest distance, and any other over all runs.
    """
    distance, level, slope, stderr = slopes.T
    if now is None:
        excess = (level - target) / count
        return interval(slope @ excess, float(np.linalg.norm(stderr * excess)))
    top = distance == distance.max()
    relative = 1 / np.maximum(1 + slope[top].clip(0) * (now["p"] - level[top]), 0.1)
    mean = np.mean(slope[top] * relative)
    error = np.linalg.norm(stderr[top] * relative) / top.sum()
    excess = now["p"] - target
    facts = {"level": now["p"], "distance": int(distance.max()) or None}
    return facts | interval(mean * excess, np.hypot(error * excess, mean * now["stderr"]))


def _peer_ratios(groups: list[Entry], tables: dict[str, dict]) -> np.ndarray:
    """Each group's noise, were all of its operations at their peers' median, over its own."""
    members = [(k, x) for k, group in enumerate(groups) for x in [group, *group["alike"]]]
    kinds, amounts = [], []
    for k, member in members:
        seen = [tables[one["run"]][key_of(member)] for one in groups[k]["runs"]]
        kinds.append((member["operation"], max(x["ancillas"] for x in seen)))
        amounts.append(np.mean([Strength(*x["strength"]).amount for x in seen]))
    owner, p = [k for k, _ in members], np.array([x["own_p"] for _, x in members])
    return np.bincount(owner, amounts * peer_levels(kinds, p) / p) / np.bincount(owner, amounts)


def _within_runs(runs: list[Entry], timed: bool) -> Iterator[Entry]:
    """The runs' own fixes that pooling misses, with those of one part as one entry."""
    by_part = defaultdict(list)
    for run in runs:
        for entry in run["fixes"]:
            pooled = entry["fault"] == "high" and entry["goal"] == "peers" and not entry["state"]
            if not pooled or entry["operation"] == "leakage" or entry["level"] > _BROKEN:
                by_part[_identity(entry)].append((run, entry))
    for found in by_part.values():
        run, last = found[-1]
        places = set(places_of(last))
        users = [x for x in runs if places <= {q for o in x["operations"] for q in places_of(o)}]
        names = list(dict.fromkeys(x["name"] for x, _ in found))
        present = last["present"] if len(names) >= len(users) else None
        if timed:
            present = last["present"] if users[-1] is run else False
        entry = last | {"present": present, "runs": names}
        entry["count"] = sum(len(x["times"]) for _, x in found)
        known = [(x, one) for x, one in found if one["gain"] is not None]
        total = len(runs)
        if present and known:
            top = max(x["distance"] or 0 for x, _ in known)
            known = [(x, one) for x, one in known if (x["distance"] or 0) == top]
            total, entry["distance"] = len(known), top or None
        if known:
            gains = [[one[key] for key in ("gain", "low", "high")] for _, one in known]
            entry |= zip(("gain", "low", "high"), (np.sum(gains, 0) / total).tolist(), strict=True)
        yield entry


def _identity(entry: Entry) -> Hashable:
    """Bursts go by their qubits, and what has no known cause by where it was seen."""
    if "operation" not in entry:
        return entry["fault"], repr(entry["coordinates"] or entry["detectors"])
    if entry["fault"] == "bursts" and entry["qubits"]:
        return "bursts", frozenset(places_of(entry))
    return entry["fault"] == "bursts", key_of(entry)
