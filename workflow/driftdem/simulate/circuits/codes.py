"""Memory circuits of the repetition code and the rotated surface code, at one generic strength."""

from itertools import product
from typing import NamedTuple

import stim

from driftdem.simulate.circuits.spec import Experiment

STRENGTH = 0.01  # of every channel in `memory_circuit`; estimators get it as their prior

Point = tuple[int, int]


class Check(NamedTuple):
    """A stabilizer: where its ancilla is, and the data qubit that it meets in each gate layer."""

    basis: str
    at: Point
    meets: dict[int, Point]


class Patch(NamedTuple):
    """Data qubits and checks in reading order, the checks of the memory's basis first."""

    data: list[Point]
    checks: list[Check]
    logical: list[Point]

    @property
    def names(self) -> dict[int, str]:
        """d1, d2, ... and a1, a2, ... by stim's qubit index."""
        data = [f"d{i + 1}" for i in range(len(self.data))]
        return dict(enumerate(data + [f"a{i + 1}" for i in range(len(self.checks))]))


def layout(experiment: Experiment) -> Patch:
    """The qubits of the experiment's `code`."""
    if experiment.code == "repetition":
        return _repetition(experiment.distance, experiment.basis)
    return _surface(experiment.distance, experiment.basis, experiment.stabilizers == "both")


def _repetition(distance: int, basis: str) -> Patch:
    data = [(2 * i, 0) for i in range(distance)]
    checks = [
        Check(basis, (2 * i + 1, 0), {2 * i: data[i], 2 * i + 1: data[i + 1]})
        for i in range(distance - 1)
    ]
    return Patch(data, checks, data[:1])


def _surface(distance: int, basis: str, both: bool) -> Patch:
    side = 2 * distance
    data = [(x, y) for y, x in product(range(1, side, 2), repeat=2)]
    checks = []
    for y, x in product(range(0, side + 1, 2), repeat=2):
        kind = "XZ"[(x + y) // 2 % 2]
        if 0 < (x if kind == "X" else y) < side and (both or kind == basis):
            # In this order, a fault halfway spreads across the logical operator, not along it.
            steps = [(a, b) if kind == "Z" else (b, a) for a, b in product((-1, 1), repeat=2)]
            corners = enumerate((x + dx, y + dy) for dx, dy in steps)
            meets = {layer: p for layer, p in corners if min(p) > 0 and max(p) < side}
            checks.append(Check(kind, (x, y), meets))
    checks.sort(key=lambda check: check.basis != basis)
    return Patch(data, checks, [p for p in data if p[basis == "Z"] == 1])


def memory_circuit(experiment: Experiment) -> stim.Circuit:
    """The first cycle, a REPEAT block of the others, and a noiseless readout of the data."""
    assert experiment.cycles is not None
    data, checks, logical = layout(experiment)
    basis, n, m = experiment.basis, len(data), len(checks)
    index = {point: q for q, point in enumerate(data + [check.at for check in checks])}
    known = [(i, check) for i, check in enumerate(checks) if check.basis == basis]
    cycle = _cycle(checks, index, experiment.noise_model)

    lines = [f"QUBIT_COORDS({x}, {y}) {q}" for (x, y), q in index.items()]
    lines.append(_on(f"R{basis}", list(range(n))))
    lines += [f"R{check.basis} {index[check.at]}" for check in checks]
    lines += [*cycle, *(_detector(check, [i - m]) for i, check in known)]
    lines += [f"REPEAT {experiment.cycles - 1} {{", "SHIFT_COORDS(0, 0, 1)", *cycle]
    lines += [_detector(check, [i - m, i - 2 * m]) for i, check in enumerate(checks)]
    lines += ["}", "SHIFT_COORDS(0, 0, 1)", _on(f"M{basis}", list(range(n)))]
    for i, check in known:
        lines.append(_detector(check, [i - m - n, *(index[p] - n for p in check.meets.values())]))
    lines.append(_on("OBSERVABLE_INCLUDE(0)", [f"rec[{index[p] - n}]" for p in logical]))
    return stim.Circuit("\n".join(lines))


def _cycle(checks: list[Check], index: dict[Point, int], noise_model: str) -> list[str]:
    def flips(tag: str) -> list[str]:
        kind = {"X": "Z_ERROR", "Z": "X_ERROR"}
        lines = [f"{kind[c.basis]}[{tag}]({STRENGTH}) {index[c.at]}" for c in checks]
        return lines if noise_model == "full" else []

    lines = [*flips("reset"), _on(f"DEPOLARIZE1({STRENGTH})", list(index.values())), "TICK"]
    for layer in sorted({layer for check in checks for layer in check.meets}):
        pairs = []
        for check in checks:
            if layer in check.meets:
                pair = [index[check.meets[layer]], index[check.at]]
                pairs += pair if check.basis == "Z" else pair[::-1]
        lines.append(_on("CX", pairs))
        if noise_model != "phenomenological":
            lines.append(_on(f"DEPOLARIZE2({STRENGTH})", pairs))
        lines.append("TICK")
    return [*lines, *flips("measure"), *(f"MR{c.basis} {index[c.at]}" for c in checks), "TICK"]


def _detector(check: Check, records: list[int]) -> str:
    return _on(f"DETECTOR({check.at[0]}, {check.at[1]}, 0)", [f"rec[{r}]" for r in records])


def _on(instruction: str, targets: list[int] | list[str]) -> str:
    return " ".join([instruction, *map(str, targets)])
