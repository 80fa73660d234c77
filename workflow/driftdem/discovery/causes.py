"""What was found, grouped by its cause: crosstalk and the rest."""

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from driftdem.discovery.extend import SHORT
from driftdem.discovery.known import Known
from driftdem.discovery.sets import Found
from driftdem.sources.sources import find_sources
from driftdem.structure.algebra import TINY
from driftdem.structure.model import Detectors, Structure
from driftdem.structure.sites import Sites

_TIED = 0.5  # of the best pair's likelihood, at which another pair is named beside it
_OWN = 0.3  # of a class's rate from several gates of one qubit: as many as three may share it


class Qubits(NamedTuple):
    """Which errors belong to which qubit. Without a circuit there are none."""

    numbers: list[int]
    own: sparse.csr_array  # [qubits, classes]: its share in the errors that it can make alone

    @classmethod
    def of(cls, s: Structure) -> "Qubits":
        if (sources := find_sources(s)) is None:
            return cls([], sparse.csr_array((0, len(s.classes))))
        members = sources.members
        entries = [(q, k, len(o.qubits) == 1) for k, o in enumerate(members) for q in o.qubits]
        qubit, member, alone = np.array(entries, int).reshape(-1, 3).T
        numbers, qubit = np.unique(qubit, return_inverse=True)
        shape = len(numbers), len(members)
        single, gates = (
            sparse.csr_array((1.0 * on, (qubit, member)), shape) for on in (alone, 1 - alone)
        )
        loadings = sources.shares @ sources.loadings
        share = ((single + gates) @ loadings).multiply(1 / np.maximum(loadings.sum(axis=0), TINY))
        # What several of a qubit's gates can all do is an error of that qubit.
        common = (gates @ (loadings > 0) > 1).multiply(share > _OWN)
        own = share.multiply((single @ loadings + common) > 0)
        return cls(numbers.tolist(), sparse.csr_array(own))


def causes(s: Structure, found: list[Found], labels: dict[Found, str]) -> list[dict]:
    """A rate is the chance in one cycle, or in one shot without a loop."""
    short, _ = s.shortened(SHORT)
    known, sites, qubits = Known(short), Sites(s), Qubits.of(s)

    def entry(kind: str, rows: Iterable[int], group: list[Found], **more: Any) -> dict[str, Any]:
        strongest = sorted(group, key=lambda one: -one.p)
        where = dict.fromkeys(site for one in strongest for _, site in one.shape)
        return {
            "kind": kind,
            "qubits": [qubits.numbers[q] for q in rows] if qubits.numbers else [],
            "detectors": [sites.names[site] for site in where],
            "rate": sum(one.p for one in group),
            "stderr": float(np.linalg.norm([one.stderr for one in group])),
            "mechanisms": len(group),
            "labels": [labels[one] for one in strongest if one in labels],
            "alternatives": [],
        } | more

    entries = []
    products = {one: _products(known, one) for one in found}
    votes = {one: _culprits(known, qubits, pairs) for one, pairs in products.items()}
    while any(votes.values()):
        explained: Counter[tuple[int, int]] = Counter()
        likelihood: Counter[tuple[int, int]] = Counter()
        for one, pairs in votes.items():
            explained.update(dict.fromkeys(pairs, one.p))
            likelihood.update({pair: one.p * share for pair, share in pairs.items()})
        best = max(explained, key=lambda pair: (explained[pair], likelihood[pair]))
        tied = [
            [qubits.numbers[q] for q in pair]
            for pair in explained
            if pair != best
            and explained[pair] == explained[best]
            and likelihood[pair] > _TIED * likelihood[best]
        ]
        group = [one for one, pairs in votes.items() if best in pairs]
        entries.append(entry("crosstalk", best, group, alternatives=tied))
        votes = {one: pairs for one, pairs in votes.items() if one not in group}
    for one in votes:
        apart = not qubits.numbers and any(set(a).isdisjoint(b) for a, b in products[one])
        entries.append(entry("crosstalk" if apart else "other", [], [one], lag=one.shape[-1][0]))
    return entries


def _products(known: Known, found: Found) -> list[tuple[Detectors, Detectors]]:
    """The pairs of unlike mechanisms, at about one time, that flip a copy in mid-shot."""
    copies = [copy for copy in known.copies(found) if known.lacks(copy)]
    if not copies:
        return []
    cycle, kinds = known.structure.cycle_of, known.kinds
    return [
        (a, b)
        for a, b in known.products(copies[len(copies) // 2])
        if abs(cycle(a[0]) - cycle(b[0])) <= 1 and kinds[known.owner[a]] != kinds[known.owner[b]]
    ]


def _culprits(
    known: Known, qubits: Qubits, products: list[tuple[Detectors, Detectors]]
) -> dict[tuple[int, int], float]:
    """Pairs of qubits with an error each, and how typical of them those errors are."""
    culprits: dict[tuple[int, int], float] = {}
    for pair in products:
        classes = [known.owner[mechanism] for mechanism in pair]
        shares = qubits.own[:, classes].toarray() * known.structure.prior[classes]
        for a, b in product(*(np.flatnonzero(column).tolist() for column in shares.T)):
            if a != b:
                key = min(a, b), max(a, b)
                culprits[key] = max(culprits.get(key, 0), shares[a, 0] * shares[b, 1])
    return culprits
