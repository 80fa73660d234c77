"""A campaign's decay curves, one for each patch and basis, and Λ between its distances."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from driftdem.campaign.decay import Decay, Interval, Scatter, fit_decay, per_round, suppression
from driftdem.decoding.statistics import Z95
from driftdem.structure.algebra import TINY

Entry = dict[str, Any]
WAYS = ("counted", "predicted")
_SIMULATED = 1e-4  # the least relative error of a predicted rate
_SCALING = 0.25  # relative error of a share of 1/Λ that is taken from one distance


@dataclass(frozen=True, eq=False)
class Curve:
    """The runs of one patch and basis. `fitted` has those behind each way's `decays`."""

    distance: int | None
    patch: str
    basis: str
    repetition: bool
    runs: list[Entry]
    fitted: dict[str, list[Entry]]
    decays: dict[str, Decay | None]

    @classmethod
    def of(cls, runs: list[Entry]) -> "Curve":
        """One-round runs are left out of the fit: all of their detectors are at a time boundary."""
        first = runs[0]
        fitted = {way: [x for x in runs if x[way] and (x["rounds"] or 0) > 1] for way in WAYS}
        decays = {
            way: fit_decay(
                [run["rounds"] for run in chosen],
                [run[way]["value"] for run in chosen],
                [_shots(run, way) for run in chosen],
                distance=first["distance"],
                ceiling=first["ceiling"],
            )
            for way, chosen in fitted.items()
        }
        key = first["distance"], first["patch"], first["basis"], first["repetition"]
        return cls(*key, runs, fitted, decays)

    @property
    def name(self) -> str:
        parts = [f"d={self.distance or '?'}", self.patch, self.basis]
        return " ".join(filter(None, parts))


def _shots(run: Entry, way: str) -> float:
    """The number of shots, or for a prediction as many as would give its interval."""
    if way == "counted":
        return run["shots"]
    rate, low, high = (run[way][key] for key in Interval._fields)
    stderr = max((high - low) / (2 * Z95), _SIMULATED * rate)
    return rate * (1 - rate) / stderr**2 if rate else run["shots"]


def curves_of(runs: Sequence[Entry]) -> list[Curve]:
    """In order of distance. Runs of a model without an observable belong to none."""
    groups = defaultdict(list)
    for run in runs:
        if run["ceiling"]:
            key = run["repetition"], run["distance"] or 0, run["patch"], run["basis"]
            groups[*key, run["ceiling"]].append(run)
    return [Curve.of(groups[key]) for key in sorted(groups)]


def scatter_of(curves: Sequence[Curve], way: str) -> Scatter:
    return Scatter.of([decay for curve in curves if (decay := curve.decays[way])])


def per_cycle(curves: Sequence[Curve]) -> list[Entry]:
    """Each curve's error per round, and the line that gave it."""
    scatters = {way: scatter_of(curves, way) for way in WAYS}
    rows = []
    for curve in curves:
        row: Entry = {"distance": curve.distance, "patch": curve.patch, "basis": curve.basis}
        row["rounds"] = sorted({run["rounds"] for run in curve.runs} - {None})
        row["runs"], row["fits"] = [run["name"] for run in curve.runs], dict.fromkeys(WAYS)
        for way, decay in curve.decays.items():
            row[way] = per_round([(1, decay)], scatters[way])._asdict() if decay else None
            if decay:
                line = {"offset": decay.offset, "slope": decay.slope, "ceiling": decay.ceiling}
                row["fits"][way] = line
        rows.append(row)
    return rows


def neighbours(curves: Sequence[Curve]) -> Iterator[tuple[list[Curve], list[Curve]]]:
    """The fitted curves of each two successive distances of one code."""
    for repetition in False, True:
        groups = defaultdict(list)
        for curve in curves:
            if curve.distance and curve.repetition == repetition:
                groups[curve.distance].append(curve)
        fitted = [x for _, x in sorted(groups.items()) if any(any(c.decays.values()) for c in x)]
        yield from pairwise(fitted if len(fitted) > 1 else [x for _, x in sorted(groups.items())])


def shared_bases(smaller: Sequence[Curve], larger: Sequence[Curve], way: str) -> list[str]:
    first, second = ({x.basis for x in curves if x.decays[way]} for curves in (smaller, larger))
    return sorted(first & second)


def weighted(
    curves: Sequence[Curve], way: str, bases: Sequence[str]
) -> list[tuple[float, Decay, Curve]]:
    """The mean over patches within each of these bases, and then over the bases."""
    fits = [(decay, x) for x in curves if (decay := x.decays[way]) and x.basis in bases]
    patches = Counter(curve.basis for _, curve in fits)
    return [(1 / (patches[curve.basis] * len(bases)), decay, curve) for decay, curve in fits]


def lambda_of(smaller: list[Curve], larger: list[Curve], scatters: dict[str, Scatter]) -> Entry:
    """Λ over the bases that both distances have, and in each of those alone."""
    distances = [smaller[0].distance or 0, larger[0].distance or 0]

    def over(way: str, bases: list[str]) -> tuple[Entry | None, list[Entry] | None]:
        if not bases or not set(bases) <= set(shared_bases(smaller, larger, way)):
            return None, None
        low, high = ([x[:2] for x in weighted(c, way, bases)] for c in (smaller, larger))
        ratio = suppression(low, high, distances[1] - distances[0], scatters[way])
        means = [per_round(mean, scatters[way])._asdict() for mean in (low, high)]
        return ratio._asdict() if ratio else None, means

    entry: Entry = {"distances": distances, "per_cycle": {}}
    for way in WAYS:
        entry[way], entry["per_cycle"][way] = over(way, shared_bases(smaller, larger, way))
    bases = sorted({basis for way in WAYS for basis in shared_bases(smaller, larger, way)})
    entry["by_basis"] = [{"basis": b} | {way: over(way, [b])[0] for way in WAYS} for b in bases]
    return entry


def inverse_budget(smaller: list[Curve], larger: list[Curve], ratio: float) -> list[Entry] | None:
    """1/Λ divided among the kinds of operation, in proportion to d ln(1/Λ) / d ln(their noise).

    That derivative is a difference between runs, and so can be noisy. If the error per round goes
    as Λ to the power of -(d + 1) / 2, a kind's share of 1/Λ is its share of the errors at any one
    distance. So its share at the larger distance is the prior. None if no run there has shares.
    """
    runs, by_noise, at_larger = [], [], []
    for sign, curves in (-1, smaller), (1, larger):
        mean = weighted(curves, "predicted", shared_bases(smaller, larger, "predicted"))
        level = sum(weight * decay.per_round for weight, decay, _ in mean)
        for weight, decay, curve in mean:
            for by_y, run in zip(decay.gradient, curve.fitted["predicted"], strict=True):
                y = decay.offset + decay.slope * run["rounds"]
                runs.append(run)
                by_noise.append(sign * weight / level * by_y * y * (run["elasticity"] or np.nan))
                share_of_rounds = run["rounds"] / decay.rounds.sum()
                at_larger.append(weight * share_of_rounds if sign > 0 and run["kinds"] else 0)
    if not any(at_larger):
        return None
    kinds = sorted({entry["kind"] for run in runs for entry in run["kinds"]})
    shares, errors = np.zeros((2, len(runs), len(kinds)))
    for row, run in enumerate(runs):
        for entry in run["kinds"]:
            column = kinds.index(entry["kind"])
            shares[row, column], errors[row, column] = entry["share"], entry["share_stderr"]
    # The runs share the uncertainty of how a group divides, so their errors do not average out.
    share, variance = (np.average(x, 0, at_larger) for x in (shares, errors**2))
    leeway = (_SCALING * share) ** 2 + TINY
    if (total := sum(by_noise)) > 0:  # and not NaN, as with a run that has no shares
        weights = np.array(by_noise) / total
        trust = leeway / (leeway + weights**2 @ errors**2)
        share, leeway = share + trust * (weights @ shares - share), (1 - trust) * leeway
    share /= share.sum()
    return [
        {
            "kind": kinds[k],
            "share": float(share[k]),
            "share_stderr": float(np.sqrt(variance[k] + leeway[k])),
            "contribution": float(share[k] / ratio),
        }
        for k in np.argsort(-share, kind="stable")
    ]
