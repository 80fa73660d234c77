"""What every application of every error flips, and the class of mechanism that this is.

Stim is asked only about X and Z on each qubit after each of its operations, and about the flip of
each recorded bit. Every other error is a product of these generators.
"""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from driftdem.sources.locations import Locations, locations, unrolled
from driftdem.sources.paulis import Paulis, all_paulis, generators
from driftdem.structure.arrays import ranges
from driftdem.structure.channels import IDLE, Channel, Operation
from driftdem.structure.loops import Cut, shortened
from driftdem.structure.model import Structure

_ERROR = re.compile(r"^error\[(\d+)\]\([^)]*\) (.*)", re.MULTILINE)
_PASSES = (6, 12, 120)  # to keep of a long block; a cycle may be several passes long


class Application(NamedTuple):
    """Errors at one place and time. `generators` has X and Z for each qubit, then a bit's flip."""

    operation: Operation
    paulis: Paulis
    generators: tuple[int, ...]


class Symptoms(NamedTuple):
    """The distinct sets of detectors that errors flip, in a circuit whose loops may be cut."""

    errors: list[tuple[Operation, str]]
    strongest: np.ndarray  # [errors]: the attenuation that the circuit gives it at one place
    usual: np.ndarray  # [errors]: whether the circuit makes it likelier than not
    counts: sparse.csr_array  # [errors, symptoms]: applications
    declared: sparse.csr_array  # [errors, symptoms]: attenuation, from the circuit's channels
    detectors: np.ndarray  # [symptoms, most]: sorted, padded with -1, numbered as in the structure
    observables: sparse.csr_array  # [symptoms, observables]
    weights: np.ndarray  # [symptoms]: how many mechanisms of the whole circuit it stands for
    simple: np.ndarray  # [symptoms]: whether a single generator flips it
    readout_idling: dict[int, float]  # as in `Locations`


def symptoms_of(circuit: stim.Circuit, s: Structure) -> Symptoms:
    short, cuts = _short(circuit, s)
    text, size, possible, declared = _walk(places := locations(short))
    flips = _flips(text, size, short.num_detectors, short.num_observables)
    keys = _xor_keys(flips[:, : short.num_detectors])

    numbers: dict[tuple[Operation, str], int] = {}
    error, made_of, amount, place = _expanded([*possible, *declared], numbers)
    key = np.bitwise_xor.reduce(keys[made_of], axis=1)
    distinct, first, symptom = np.unique(key, return_index=True, return_inverse=True)
    stated, shape = place >= len(possible), (len(numbers), len(distinct))
    counts = sparse.csr_array((1.0 * ~stated, (error, symptom)), shape)[:, distinct != 0]
    amounts = sparse.csr_array((amount * stated, (error, symptom)), shape)[:, distinct != 0]
    # Channels in a row, with no operation between them, act as one.
    strongest = np.zeros(len(numbers))
    spots = np.column_stack([error, made_of])[stated & (key != 0)]
    _, one, stack = np.unique(row_keys(spots * 8 + np.arange(spots.shape[1]) % 8), True, True)
    np.maximum.at(strongest, spots[one, 0], np.bincount(stack, amount[stated & (key != 0)]))
    unseen = stated & (strongest[error] == 0)
    np.maximum.at(strongest, error[unseen], amount[unseen])
    usual = np.zeros(len(numbers), bool)
    usual[[numbers[x.operation, x.paulis.usual] for x in declared if x.paulis.usual]] = True

    chosen = made_of[first[distinct != 0]]
    rows = np.repeat(np.arange(len(chosen)), chosen.shape[1])
    whole = sparse.csr_array((np.ones(len(rows), int), (rows, chosen.ravel())), (len(chosen), size))
    whole = sparse.csr_array(whole @ flips)
    whole.data %= 2
    for matrix in whole, counts, amounts:
        matrix.eliminate_zeros()
    detectors, weights = _lengthened(_padded(whole[:, : short.num_detectors]), cuts, s)
    observables, simple = whole[:, short.num_detectors :], np.isin(distinct[distinct != 0], keys)
    return Symptoms(
        list(numbers),
        strongest,
        usual,
        counts,
        amounts,
        detectors,
        observables,
        weights,
        simple,
        places.readout_idling,
    )


def row_keys(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each padded row, whatever its order and padding."""
    return np.where(rows >= 0, _mixed(rows), np.uint64(0)).sum(axis=1, dtype=np.uint64)


def sorted_rows(rows: np.ndarray) -> np.ndarray:
    """Each row in rising order, with its padding last."""
    return np.sort(rows.astype(np.uint64), axis=1).astype(np.int64)


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    x = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)


def _xor_keys(flips: sparse.csr_array) -> np.ndarray:
    """A hash of each row, such that the hash of a product is the XOR of its factors' hashes."""
    running = np.bitwise_xor.accumulate(np.append(np.uint64(0), _mixed(flips.indices)))
    return running[flips.indptr[1:]] ^ running[flips.indptr[:-1]]


def _walk(found: Locations) -> tuple[str, int, list[Application], list[Application]]:
    """The unrolled circuit with its generators tagged 1, 2, ...; their number with 0 for none;
    the applications of operations; and those of the circuit's channels."""
    text: list[str] = []
    possible: list[Application] = []
    declared: list[Application] = []
    now: dict[int, int] = {}  # the generator for X on each qubit; Z is the next
    size = 1

    def renew(qubits: tuple[int, ...]) -> None:
        nonlocal size
        for q in qubits:
            text.append(f"X_ERROR[{size}](0.1) {q}\nZ_ERROR[{size + 1}](0.1) {q}")
            now[q], size = size, size + 2

    def applied(operation: Operation, paulis: Paulis, bit: int) -> Application:
        renew(tuple(q for q in operation.qubits if q not in now))
        on_qubits = [now[q] + z for q in operation.qubits for z in (0, 1)]
        return Application(operation, paulis, (*on_qubits, bit))

    waiting = Paulis(all_paulis(1), ())
    for i in unrolled(found.lines):
        possible += [applied(Operation(IDLE, (q,)), waiting, 0) for q in found.waits.get(i, ())]
        bit = 0
        for act in found.acts.get(i, ()):
            if not act.records:
                text.append(f"{act.gate} {act.targets}")
            else:
                bit, size = size, size + 1
                herald = act.gate.startswith("HERALDED")
                gate, targets = ("MPAD", "0") if herald else (act.gate, act.targets)
                text.append(f"{gate}[{bit}](0.1) {targets}")
            renew(act.qubits)
            possible += [applied(o, Paulis(names, ()), bit) for o, names in act.errors()]
        line = found.lines[i]
        if i in found.noise:
            declared.append(applied(*found.noise[i], bit))
        elif not isinstance(line, Channel | str) and line.name in (
            "DETECTOR",
            "OBSERVABLE_INCLUDE",
        ):
            text.append(str(line))
    return "\n".join(text), size, possible, declared


def _flips(text: str, size: int, detectors: int, observables: int) -> sparse.csr_array:
    """[generators, detectors then observables]. Stim keeps errors with different tags apart."""
    errors = _ERROR.findall(str(stim.Circuit(text).detector_error_model()))
    rows = np.repeat([int(tag) for tag, _ in errors], [x.count(" ") + 1 for _, x in errors])
    words = " ".join(targets for _, targets in errors).split()
    columns = [int(word[1:]) + detectors * (word[0] == "L") for word in words]
    shape = size, detectors + observables
    return sparse.csr_array((np.ones(len(rows), int), (rows, columns)), shape)


def _expanded(
    applications: list[Application], numbers: dict[tuple[Operation, str], int]
) -> tuple[np.ndarray, ...]:
    """For each error of each application: its number, generators, attenuation and application."""
    alike: defaultdict[tuple, list[int]] = defaultdict(list)
    known: dict[tuple, list[int]] = {}
    for k, (operation, (names, _, _), made_of) in enumerate(applications):
        alike[names, len(made_of)].append(k)
        if (operation, names) not in known:
            known[operation, names] = [
                numbers.setdefault((operation, x), len(numbers)) for x in names
            ]
    widest = max(width for _, width in alike)
    parts = []
    for (names, width), places in alike.items():
        some = [applications[k] for k in places]
        used = np.array([generators(name, width // 2) for name in names], int).reshape(-1, width)
        made_of = (np.array([x.generators for x in some])[:, None] * used).reshape(-1, width)
        parts.append(
            (
                np.array([known[x.operation, names] for x in some], int).ravel(),
                np.pad(made_of, ((0, 0), (0, widest - width))),
                np.ravel([x.paulis.attenuations or (0.0,) * len(names) for x in some]),
                np.repeat(places, len(names)),
            )
        )
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _padded(matrix: sparse.csr_array) -> np.ndarray:
    lengths = np.diff(matrix.indptr)
    rows = np.full((len(lengths), lengths.max(initial=1)), -1)
    rows[ranges(0 * lengths, lengths)] = matrix.sorted_indices().indices
    return rows


def _short(circuit: stim.Circuit, s: Structure) -> tuple[stim.Circuit, list[Cut]]:
    """The circuit with whole cycles cut out of its loops; the cuts' places are in the short one."""
    repeating = np.isin(np.arange(len(s.loops)), s.loop_of(s.detectors[: s.bulk, 0])).all()
    lowest = s.detectors[s.bulk :, 0]
    split = any(
        ((lowest >= x.origin + x.width) & (lowest < x.end - x.width)).any() for x in s.loops
    )
    for passes in _PASSES if s.loops and repeating and not split and not s.order else ():
        short, cuts = shortened(circuit, passes)
        removed, fits = 0, True
        for cut in cuts:
            loop = s.loops[s.loop_of(at := cut.at + removed)]
            margin = max(cut.width, loop.width)
            fits &= loop.origin + margin <= at <= loop.end - margin - cut.detectors
            fits &= cut.detectors % loop.width == 0
            removed += cut.detectors
        if fits:
            return short, cuts
    return circuit, []


def _lengthened(short: np.ndarray, cuts: list[Cut], s: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Symptoms of the short circuit in the structure's numbers, and how many each stands for."""
    used, detectors = short >= 0, short.copy()
    weights, removed, lowest = np.ones(len(short)), 0, short[:, :1]
    for cut in cuts:
        loop = s.loops[s.loop_of(cut.at + removed)]
        # The passes on either side of a cut stand in for those that were cut out.
        width = max(cut.width, loop.width)
        weights[abs(lowest[:, 0] + 0.5 - cut.at) < width] += cut.detectors / width / 2
        # An error of the loop moves whole. An earlier one may have detectors on both sides of it.
        moves = np.where(lowest + removed < loop.origin, short, lowest) >= cut.at
        detectors += cut.detectors * (used & moves)
        removed += cut.detectors
    if s.order:
        detectors = sorted_rows(np.where(used, np.argsort(s.order)[detectors], -1))
    return detectors, weights
