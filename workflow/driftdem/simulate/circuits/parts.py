"""A circuit as three parts of text, before, inside and after its repeating block."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import stim

from driftdem.structure.channels import CHAINED, acts, applications, lines


class Noise(NamedTuple):
    """A noise instruction whose arguments are `args` times the g(t) of one source."""

    gate: str
    args: tuple[float, ...]
    targets: str
    source: int


Line = str | Noise


class Part:
    """Lines of a circuit, into which the noise of any time is quickly filled."""

    def __init__(self, lines: list[Line]) -> None:
        self.lines = lines
        merged = list(_merged(lines))
        noise = [line for line in merged if isinstance(line, Noise)]
        self._sources = np.array([c.source for c in noise for _ in c.args], dtype=int)
        self._args = np.array([arg for c in noise for arg in c.args])
        self._format = "".join(
            f"{line}\n"
            if isinstance(line, str)
            else f"{line.gate}({','.join(['%.10g'] * len(line.args))}) {line.targets}\n"
            for line in merged
        )

    def text(self, g: np.ndarray) -> str:
        """The text at one value of each source."""
        return self._format % tuple((g[self._sources] * self._args).tolist())

    def unrolled(self) -> list[Line]:
        """The lines, with the part's own REPEAT blocks written out."""
        blocks: list[tuple[int, list[Line]]] = [(1, [])]
        for line in self.lines:
            if _name(line) == "REPEAT":
                blocks.append((int(str(line).split()[1]), []))
            elif line == "}":
                times, inside = blocks.pop()
                blocks[-1][1].extend(inside * times)
            else:
                blocks[-1][1].append(line)
        return blocks[0][1]


def cut(circuit: stim.Circuit) -> tuple[tuple[stim.Circuit, ...], int]:
    """What is before, in and after the longest block with detectors, and the cycles in all."""
    blocks = [
        (item.repeat_count, i)
        for i, item in enumerate(circuit)
        if isinstance(item, stim.CircuitRepeatBlock) and item.body_copy().num_detectors
    ]
    if not blocks:
        return (circuit, stim.Circuit(), stim.Circuit()), 1
    count, i = max(blocks)
    return (circuit[:i], circuit[i].body_copy(), circuit[i + 1 :]), count + 1


def repeated(text: str, times: int) -> str:
    return f"REPEAT {times} {{\n{text}}}\n" if times > 1 else text * times


def used_qubits(circuit: stim.Circuit) -> list[int]:
    """Those that are gated, measured or reset."""
    items = (x for x in lines(circuit.without_noise()) if isinstance(x, stim.CircuitInstruction))
    return sorted({q for item in items if acts(item) for _, on in applications(item) for q in on})


def entangles(line: Line) -> bool:
    """Whether it applies a gate to two qubits.

    Stim may fuse such gates into one line with others that a measurement or a sweep bit controls.
    """
    gate = _gate(line)
    if not (gate and gate.is_unitary and gate.is_two_qubit_gate):
        return False
    targets = str(line).split()[1:]
    return any(
        a.isdecimal() and b.isdecimal() for a, b in zip(targets[::2], targets[1::2], strict=True)
    )


def with_crosstalk(parts: list[list[Line]], crosstalk: list[Noise]) -> Iterator[list[Line]]:
    """Each part, with the crosstalk before the first two-qubit gate after each measurement."""
    due = True
    for part in parts:
        result: list[Line] = []
        for line in part:
            if due and entangles(line):
                result += crosstalk
                due = False
            elif (gate := _gate(line)) and gate.produces_measurements and gate.name[0] == "M":
                due = due or gate.name != "MPAD"
            result.append(line)
        yield result


def _name(line: Line) -> str:
    return line.gate if isinstance(line, Noise) else line.split()[0].partition("(")[0]


def _gate(line: Line) -> stim.GateData | None:
    return None if line == "}" else stim.gate_data(_name(line))


def _merged(lines: list[Line]) -> Iterator[Line]:
    """Join neighbouring channels that differ only in their targets."""

    def kind(line: Line) -> Noise | None:
        joinable = isinstance(line, Noise) and line.gate not in CHAINED
        return line._replace(targets="") if isinstance(line, Noise) and joinable else None

    for common, run in groupby(lines, kind):
        if common is None:
            yield from run
        else:
            yield common._replace(targets=" ".join(x.targets for x in run if isinstance(x, Noise)))
