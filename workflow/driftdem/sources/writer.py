"""A circuit's text with other probabilities for the errors of its operations.

Stim can analyse whatever is written here without `approximate_disjoint_errors`, if it could the
original. So a two-qubit channel that is not depolarizing is written as independent errors.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import stim

from driftdem.sources.errors import OperationErrors, is_reset
from driftdem.sources.locations import Act, locations
from driftdem.sources.paulis import FLIP, Paulis, all_paulis, cases, disjoint
from driftdem.structure.algebra import TINY, attenuation, either, probability
from driftdem.structure.channels import (
    CHAINED,
    IDLE,
    Channel,
    Operation,
    bracketed,
    chain_at,
    exact,
    instruction,
)

# The relative scatter of a channel's Paulis, up to which it keeps their proportions. Stim splits
# DEPOLARIZE2 into edges better than separate errors, so only a large change replaces it.
_SAME_MIX, _SAME_PAIR_MIX = 0.15, 0.6
_WEAK = 0.3  # stim cannot always take a stronger PAULI_CHANNEL_1 apart


class _Wanted(NamedTuple):
    """By error. Declared channels are scaled, and `extra` is added to each application."""

    factors: np.ndarray
    inverted: np.ndarray  # whether its declared channel is to change sides of one half
    extra: np.ndarray


def in_circuits_mix(errors: OperationErrors, p: np.ndarray, *, always: bool) -> np.ndarray:
    """With the circuit's proportions among an operation's Paulis, where `p` nearly has them."""
    stated, a, adding = attenuation(errors.prior), attenuation(p), errors.by_operation
    totals, declared = adding @ stated + TINY, errors.prior > 0
    mean = (adding @ (a * declared) / totals)[errors.operation]
    scatter = np.sqrt(adding @ (stated * (a / (mean * stated + TINY) * declared - 1) ** 2) / totals)
    pairs = np.array([len(operation.qubits) == 2 for operation in errors.operations])
    same = always | (scatter < np.where(pairs, _SAME_PAIR_MIX, _SAME_MIX))
    low = probability(mean * stated)
    return np.where(same[errors.operation] & declared, np.where(p > 0.5, 1 - low, low), p)


def noisy_text(
    circuit: stim.Circuit, errors: OperationErrors, p: np.ndarray, added: np.ndarray
) -> str:
    """With each error at probability `p`, and with `added` modulo 2, at one application.

    All channels of an operation follow its `p`. What is `added` to idling comes once a round.
    """
    found, wanted = locations(circuit), _wanted(errors, p, added)
    split = _split_errors(errors)
    extras: defaultdict[Operation, dict[str, float]] = defaultdict(dict)
    for k in np.flatnonzero(wanted.extra):
        extras[errors.operations[errors.operation[k]]][errors.pauli[k]] = float(wanted.extra[k])
    done: set[Operation] = set()  # since their last application, so that none is inverted twice
    spelled = cache(lambda *channel: list(_channel(*channel)))  # rounds may be written out
    text: list[str] = []
    for i, line in enumerate(found.lines):
        for q in found.waits.get(i, ()):
            text += _independent(extras[Operation(IDLE, (q,))], (q,))
        acts = found.acts.get(i, [])
        if i in found.noise:
            operation, paulis = found.noise[i]
            paulis = _changed(paulis, operation, errors, wanted, first=operation not in done)
            text += spelled(tuple(chain_at(found.lines, i)), operation, paulis, split[operation])
            text += (x for act in acts for x in _after(act, extras, split))
            done.add(operation)
        elif any(extras[operation] for act in acts for operation, _ in act.errors()):
            for act in acts:
                flip = extras[Operation(act.gate, act.qubits)].get(FLIP) if act.measures else None
                head = act.gate + bracketed(line.tag) + (f"({flip:.15g})" if flip else "")  # type: ignore[union-attr]
                text += [f"{head} {act.targets}", *_after(act, extras, split)]
        elif not isinstance(line, Channel):
            text.append(line if isinstance(line, str) else exact(line))
        done -= {operation for act in acts for operation, _ in act.errors()}
    return "\n".join(text)


def _wanted(errors: OperationErrors, p: np.ndarray, added: np.ndarray) -> _Wanted:
    declared = errors.prior > 0
    idle = np.array([operation.name == IDLE for operation in errors.operations])[errors.operation]
    inverted = (p > 0.5) != (errors.prior > 0.5)
    # A qubit's idle channels are in many places, but a fault or an inversion is only at its wait.
    whole = np.where(idle & declared, np.where(inverted, 1 - p, p), either(p, added))
    extra = np.where(declared, idle * np.where(inverted, 1 - added, added), whole)
    factors = np.where(declared, attenuation(whole) / (attenuation(errors.prior) + TINY), 0)
    return _Wanted(factors, declared & ((whole > 0.5) != (errors.prior > 0.5)), extra)


def _split_errors(errors: OperationErrors) -> defaultdict[Operation, tuple[str, ...]]:
    """The errors that flip two detectors which are no edge. Stim would make one of an E's."""
    marked = [
        len(c.detectors) == 2 and len(c.instructions[0].components) == 2
        for c in errors.structure.classes
    ]
    found: defaultdict[Operation, tuple[str, ...]] = defaultdict(tuple)
    for k in np.flatnonzero(errors.loadings @ np.array(marked)):
        found[errors.operations[errors.operation[k]]] += (errors.pauli[k],)
    return found


def _changed(
    paulis: Paulis, operation: Operation, errors: OperationErrors, wanted: _Wanted, *, first: bool
) -> Paulis:
    if not paulis.names or (operation, paulis.names[0]) not in errors.numbers:
        return paulis  # it flips no detector
    rows = [errors.numbers[operation, name] for name in paulis.names]
    usual = paulis.usual
    for name, k in zip(paulis.names, rows, strict=True):
        if first and wanted.inverted[k]:
            usual = "" if usual == name else name
    return Paulis(paulis.names, tuple((wanted.factors[rows] * paulis.attenuations).tolist()), usual)


def _channel(
    links: Sequence[Channel], operation: Operation, paulis: Paulis, split: tuple[str, ...]
) -> Iterator[str]:
    """The channel in its own form, as far as that can hold these errors."""
    gate, tag, _, targets, _ = links[0]
    if not paulis.names:
        yield from (link.text() for link in links)
        return
    chances, qubits = disjoint(paulis), operation.qubits
    if not paulis.usual:  # two errors at once make no case that the channel lacks
        chances = {name: chances[name] for name, p in cases(links, qubits) if p and name in chances}
    if gate in CHAINED:
        left = 1.0
        for k, (name, p) in enumerate(item for item in chances.items() if item[1]):
            yield instruction(CHAINED[k > 0], tag, (min(p / left, 1),), _product(name, qubits))
            left = max(left - p, TINY)
        return
    args = tuple(chances.get(name, 0.0) for name, _ in cases(links, qubits))
    if len(links[0].args) > 1 or len(args) == 1:
        yield instruction(gate, tag, args, targets)
    elif gate == "HERALDED_ERASE" and np.ptp(args) > 1e-9 * max(args):
        yield instruction("HERALDED_PAULI_CHANNEL_1", tag, args, targets)
    elif gate == "HERALDED_ERASE":
        yield instruction(gate, tag, (sum(args),), targets)
    else:
        low = dict(zip(paulis.names, probability(paulis.attenuations).tolist(), strict=True))
        yield from _independent(
            {x: 1 - p if x == paulis.usual else p for x, p in low.items()}, qubits, split, tag
        )


def _after(
    act: Act, extras: dict[Operation, dict[str, float]], split: dict[Operation, tuple[str, ...]]
) -> Iterator[str]:
    """The errors that follow an application, beside those that the circuit has."""
    for operation, names in act.errors():
        if is_reset(operation) and extras[operation]:
            yield from _independent({names[0]: extras[operation][FLIP]}, act.qubits)
        elif names != (FLIP,):
            yield from _independent(extras[operation], act.qubits, split[operation])


def _independent(
    p: dict[str, float], qubits: tuple[int, ...], split: tuple[str, ...] = (), tag: str = ""
) -> Iterator[str]:
    """Independent Paulis: a depolarizing channel for what they have in common, and the rest."""
    if not p:
        return
    names, targets = all_paulis(len(qubits)), " ".join(map(str, qubits))
    chances = np.array([p.get(name, 0.0) for name in names])
    a = attenuation(chances)
    uniform = np.ptp(a) <= 1e-9 * a.max()
    if len(qubits) == 1 and a.min() and not uniform and chances.sum() < _WEAK:
        mixed = disjoint(Paulis(names, tuple(a)))
        yield instruction("PAULI_CHANNEL_1", tag, tuple(mixed[name] for name in names), targets)
        return
    if common := a.min():
        total = sum(disjoint(Paulis(names, (common,) * len(names))).values())
        limit = len(names) / (len(names) + 1)
        yield instruction(f"DEPOLARIZE{len(qubits)}", tag, (min(total, limit),), targets)
    rest = probability(0 * a if uniform else a - common)
    for name, x in zip(names, np.where(chances > 0.5, 1 - rest, rest).tolist(), strict=True):
        if x and len(qubits) == 1:
            yield instruction(f"{name}_ERROR", tag, (x,), targets)
        elif x and name in split:
            yield instruction(
                "PAULI_CHANNEL_2", tag, tuple(x * (y == name) for y in names), targets
            )
        elif x:
            yield instruction(CHAINED[0], tag, (x,), _product(name, qubits))


def _product(name: str, qubits: tuple[int, ...]) -> str:
    return " ".join(f"{x}{q}" for x, q in zip(name, qubits, strict=True) if x != "I")
