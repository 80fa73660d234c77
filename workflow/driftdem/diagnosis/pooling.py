"""The evidence of several runs about each operation of one chip. See docs/transfer.md."""

import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from driftdem.chip.identity import Part, have_coordinates, parts_of
from driftdem.diagnosis.strengths import strengths
from driftdem.files.output import Pathlike
from driftdem.rates.table import Rates
from driftdem.sources.errors import is_readout
from driftdem.sources.sources import own_totals
from driftdem.structure.algebra import TINY
from driftdem.structure.channels import IDLE, Operation

_LEAST_ERROR = 0.01  # relative


class Strength(NamedTuple):
    """What one run says of one operation. Errors are relative.

    `noise` is the record's own. `prior` is what syndromes cannot show, so more runs leave it.
    """

    p: float
    noise: float
    prior: float
    amount: float  # its attenuation on all classes of a cycle
    group: int  # the same for operations that this run cannot tell apart
    group_noise: float
    group_prior: float
    brief: bool  # idling that has no wait for a readout, as in a run of one round


class Evidence(NamedTuple):
    """A run's mean strengths, which is all that pooling needs of it."""

    strengths: dict[Part, Strength]

    def save(self, path: Pathlike) -> None:
        Path(path).write_text(json.dumps(list(self.strengths.items())), encoding="utf-8")

    @classmethod
    def load(cls, path: Pathlike) -> "Evidence":
        found = {}
        for (name, places), values in json.loads(Path(path).read_text(encoding="utf-8")):
            part = Part(name, tuple(x if isinstance(x, int) else tuple(x) for x in places))
            found[part] = Strength(*values)
        return cls(found)


def evidence(rates: Rates) -> Evidence:
    """The mean strength of each operation that has noise, named by its qubits' coordinates."""
    found = strengths(rates)
    errors, fit, p = found.errors, found.fit, found.by_operation().p
    amounts = own_totals(found.attenuations(), rates.structure)
    weights = fit.by_group * amounts / (fit.by_group @ amounts + TINY)[:, None]
    draws = fit.deviations()
    own = [np.maximum(x.std(axis=0), _LEAST_ERROR) for x in draws]
    shared = [np.maximum((weights @ x.T).std(axis=1), _LEAST_ERROR)[fit.groups] for x in draws]
    brief = [o.name == IDLE and o.qubits[0] not in errors.readout_idling for o in errors.operations]
    columns = (x.tolist() for x in (p, *own, amounts, fit.groups, *shared, np.array(brief)))
    rows = zip(parts_of(errors, have_coordinates([errors]))[0], *columns, strict=True)
    return Evidence({part: Strength(*row) for part, *row in rows if row[0] and row[3]})


def pool(runs: Iterable[Evidence]) -> list[dict[str, Any]]:
    """An entry for each group of operations that none of the runs tells apart.

    It is named after one of them, and lists the others under `alike`. Its `p` and `stderr` are the
    strength that this one would need to make all errors of the group, pooled over the runs. `own_p`
    and `own_stderr`, here and under `alike`, are each operation's own part. `p_value` tests whether
    the runs differ, and `spread` is the relative scatter between them that their errors do not
    explain. Each of `runs` has its number, its own `p` and `stderr`, and `pooled_p`, which leans on
    the other runs as far as the `spread` allows.
    """
    seen: defaultdict[Part, dict[int, Strength]] = defaultdict(dict)
    for run, found in enumerate(runs):
        for part, strength in found.strengths.items():
            seen[part][run] = strength
    for part, own in seen.items():
        seen[part] = {run: x for run, x in own.items() if not x.brief} or own
    sizes: defaultdict[tuple[int, int], int] = defaultdict(int)
    groups: defaultdict[tuple, list[Part]] = defaultdict(list)
    for part, own in seen.items():
        groups[tuple((run, x.group) for run, x in own.items())].append(part)
        for run, x in own.items():
            sizes[run, x.group] += 1
    return [_entry({part: seen[part] for part in parts}, sizes) for parts in groups.values()]


def _entry(
    members: dict[Part, dict[int, Strength]], sizes: dict[tuple[int, int], int]
) -> dict[str, Any]:
    def rank(part: Part) -> tuple[bool, float]:
        return not is_readout(Operation(part.name, ())), -sum(
            x.amount for x in members[part].values()
        )

    def own(part: Part) -> dict[str, Any]:
        pooled = _random_effects(*np.array([x[:3] for x in members[part].values()]).T)
        return part.described() | {"own_p": pooled.p, "own_stderr": pooled.stderr}

    first, *others = sorted(members, key=rank)
    rows = []
    for run, named in members[first].items():
        together = [found[run] for found in members.values()]
        amounts = np.array([x.amount for x in together])
        prior = named.group_prior
        if sizes[run, named.group] > len(together):  # this run confuses them with yet others
            prior = float(np.linalg.norm(amounts * [x.prior for x in together]) / amounts.sum())
        whole = named.p * amounts.sum() / named.amount
        rows.append((min(whole, max(named.p, 0.5)), named.group_noise, prior))
    p, noise, prior = np.array(rows).T
    pooled = _random_effects(p, noise, prior)
    columns = members[first], p.tolist(), (p * np.hypot(noise, prior)).tolist(), pooled.runs
    return own(first) | {
        "alike": [own(part) for part in others],
        "p": pooled.p,
        "stderr": pooled.stderr,
        "spread": pooled.spread,
        "p_value": pooled.p_value,
        "runs": [
            dict(zip(("run", "p", "stderr", "pooled_p"), row, strict=True))
            for row in zip(*columns, strict=True)
        ],
    }


class _Pooled(NamedTuple):
    p: float
    stderr: float
    spread: float
    p_value: float
    runs: list[float]


def _random_effects(p: np.ndarray, noise: np.ndarray, prior: np.ndarray) -> _Pooled:
    """DerSimonian and Laird's estimate, in logarithms. The errors due to the prior are shared."""
    logs, variance = np.log(p), noise**2 + prior**2
    weights, freedom = 1 / variance, len(p) - 1
    squares = weights @ (logs - np.average(logs, weights=weights)) ** 2
    between = max(squares - freedom, 0) / max(
        weights.sum() - weights @ weights / weights.sum(), TINY
    )
    between = between if freedom else 0.0
    weights = 1 / (variance + between)
    weights /= weights.sum()
    mean = weights @ logs
    error = np.sqrt(weights**2 @ (noise**2 + between) + (weights @ prior) ** 2)
    runs = np.exp(mean + (logs - mean) * between / (between + variance))
    p_value = float(chdtrc(freedom, squares)) if freedom else 1.0
    level = float(np.exp(mean))
    return _Pooled(level, level * float(error), float(np.sqrt(between)), p_value, runs.tolist())
