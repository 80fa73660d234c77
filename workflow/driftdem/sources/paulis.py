"""A channel as independent Pauli errors, and back. Stim's own cases exclude one another.

A Pauli channel multiplies each Pauli observable by an eigenvalue, and an independent error of
attenuation a multiplies those that it flips by exp(-a). So the attenuations are the Walsh-Hadamard
transform of the logarithms of the eigenvalues.
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.channels import CHAINED, Channel

FLIP = "flip"  # of a measurement's result, or of a reset
HERALD = "!"  # before a Pauli: its herald fires too
_BITS = {"I": 0, "X": 1, "Z": 2, "Y": 3}
_RANDOM = 1e-15  # stands for an eigenvalue of zero
_ROUNDING = 1e-12


class Paulis(NamedTuple):
    """Independent errors. One that is `usual` is likelier than not."""

    names: tuple[str, ...]
    attenuations: tuple[float, ...]
    usual: str = ""


@cache
def all_paulis(qubits: int) -> tuple[str, ...]:
    """Without the identity, in the order of the arguments of stim's PAULI_CHANNEL_2."""
    return tuple(map("".join, product("IXYZ", repeat=qubits)))[1:]


def cases(links: Sequence[Channel], qubits: tuple[int, ...]) -> list[tuple[str, float]]:
    """The disjoint cases of a channel or a chain, with their Paulis in the order of `qubits`."""
    channel = links[0]
    if channel.gate in CHAINED:
        found, left = [], 1.0
        for link in links:
            found.append((_product(link.targets, qubits), left * link.args[0]))
            left *= 1 - link.args[0]
        return found
    names = _names(channel.gate)
    if channel.qubits != qubits and len(qubits) == 2:
        names = tuple(name[::-1] for name in names)
    args = channel.args * (len(names) // len(channel.args))
    return [(name, p * len(channel.args) / len(names)) for name, p in zip(names, args, strict=True)]


@lru_cache(maxsize=1 << 16)
def independent(disjoint: tuple[tuple[str, float], ...]) -> Paulis:
    """The independent errors that make these cases, leaving out any of negative probability."""
    merged: dict[str, float] = {}
    for name, chance in disjoint:
        if name.strip("I"):
            merged[name] = merged.get(name, 0.0) + chance
    names, p = tuple(merged), np.array([*merged.values()])
    if len(names) < 2 or max(map(len, names)) > 2:  # a wide chain is taken as independent
        usual = next((name for name in names if merged[name] > 0.5), "")
        return Paulis(names, tuple(attenuation(p).tolist()), usual)
    group, signs = _group(names[0])
    chances = np.zeros(len(group))
    chances[[group.index(name) for name in names]] = p
    chances[0] = 1 - p.sum()
    logs = np.log(np.maximum(abs(signs @ chances), _RANDOM))
    found = signs @ logs * 2 / len(group)
    found[found < _ROUNDING] = 0
    usual = group[int(np.argmax(chances))] if chances.max() > max(chances[0], 0.5) else ""
    return Paulis(names, tuple(float(found[group.index(name)]) for name in names), usual)


def disjoint(errors: Paulis) -> dict[str, float]:
    """The probability of each case that independent errors make together."""
    names, a = errors.names, np.array(errors.attenuations)
    if names[0].startswith(HERALD):  # no case lacks the herald, which fires for an odd number
        fires = float(probability(a.sum()))
        fires = 1 - fires if errors.usual else fires
        return dict(zip(names, (fires * a / (a.sum() or 1)).tolist(), strict=True))
    if len(names) < 2 or max(map(len, names)) > 2:
        pairs = zip(names, probability(a).tolist(), strict=True)
        return {name: 1 - p if name == errors.usual else p for name, p in pairs}
    group, signs = _group(names[0])
    flipped = signs[:, [group.index(name) for name in names]] < 0
    eigenvalues = np.exp(-(flipped @ a)) * signs[:, group.index(errors.usual or group[0])]
    chances = np.maximum(signs @ eigenvalues / len(group), 0)
    return dict(zip(group[1:], chances[1:].tolist(), strict=True))


def generators(name: str, qubits: int) -> list[bool]:
    """Which of X and Z on each qubit, and last the flip of a recorded bit, make up an error."""
    letters = "I" * qubits if name == FLIP else name.removeprefix(HERALD)
    on_qubits = [bool(_BITS[letter] & bit) for letter in letters for bit in (1, 2)]
    return [*on_qubits, name == FLIP or name.startswith(HERALD)]


@cache
def _names(gate: str) -> tuple[str, ...]:
    if gate.startswith("HERALDED"):
        return tuple(HERALD + letter for letter in "IXYZ")
    if gate.startswith(("DEPOLARIZE", "PAULI_CHANNEL")):
        return all_paulis(int(gate[-1]))
    return (gate[0],) if gate.endswith("_ERROR") else (FLIP,)


@cache
def _group(like: str) -> tuple[list[str], np.ndarray]:
    """All errors of this sort, numbered so that a product is an XOR; and the group's characters."""
    heralds = ("", HERALD) if like.startswith(HERALD) else ("",)
    width = len(like.removeprefix(HERALD))
    group = [h + "".join(x) for h in heralds for x in product(_BITS, repeat=width)]
    return group, hadamard(len(group))


def _product(targets: str, qubits: tuple[int, ...]) -> str:
    bits = dict.fromkeys(qubits, 0)
    for letter, qubit in re.findall(r"([XYZ])(\d+)", targets):
        bits[int(qubit)] ^= _BITS[letter]
    return "".join("IXZY"[b] for b in bits.values())
