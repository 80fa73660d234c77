"""Sources, qubits, detectors and numbers, as a person would name them."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import zip_longest
from typing import Any, NamedTuple

import stim

from driftdem.structure.channels import IDLE
from driftdem.structure.names import some

UNITS = {"rounds": "cycle", "shots": "shot"}
_ONCE = {"readout": "every data qubit's last readout", "reset": "every data qubit's preparation"}
_LISTED = 4  # qubits or detectors named in a sentence


class Times(NamedTuple):
    """Names a record's times. With a `clock`, its `length` is spread evenly between two moments."""

    axis: str
    length: int | None = None
    clock: tuple[datetime, datetime] | None = None

    @property
    def unit(self) -> str:
        return UNITS[self.axis]

    def at(self, time: float) -> str:
        """As in "shot 20,000 (14:03:10)"."""
        return f"{self.unit} {self._number(time)}"

    def during(self, start: float, end: float | None) -> str:
        if end is None:
            return f"from {self.at(start)} on" if start else "from the start"
        return f"from {self.at(start)} to {self._number(end)}"

    def _number(self, time: float) -> str:
        if not (self.clock and self.length):
            return f"{time:,.0f}"
        first, last = self.clock
        layout = "%H:%M:%S" if first.date() == last.date() else "%Y-%m-%d %H:%M:%S"
        return f"{time:,.0f} ({first + (last - first) * (time / self.length):{layout}})"


def source(entry: dict[str, Any]) -> str:
    """As in "the CZ between qubits 3 (5, 2) and 4 (5, 3)". A site goes by its detector."""
    if "operation" not in entry:
        return f"the noise at {label(entry)}"
    name, count = entry["operation"], len(entry["qubits"])
    if name == "all":
        return f"every operation on {qubits(entry)}" if count else "the whole chip"
    if not count and entry.get("once"):
        return _ONCE.get(kind(name), f"every {kind(name)} that occurs once a shot")
    if not count:
        return f"every {kind(name)}"
    if name == "leakage":
        return f"the leakage of {qubits(entry)}"
    if name == IDLE:
        return f"idling on {qubits(entry)}"
    if name in ("I", "X", "Y", "Z"):  # not to be read as an error
        return f"the {name} gate on {qubits(entry)}"
    link = "of" if kind(name) != name else "between" if count == 2 else "on"
    return f"the {kind(name)} {link} {qubits(entry)}"


def label(entry: dict[str, Any]) -> str:
    """The same for a table or a plot, as in "CZ 3 (5, 2), 4 (5, 3)"."""
    if "operation" not in entry:
        return f"D{entry['detector']}{place(entry['coordinates'])}"
    return f"{entry['operation']} {', '.join(_placed(entry['qubits'], entry))}".strip()


def alike(entry: dict[str, Any]) -> list[str]:
    """All the other operations of a group, by their qubits, as in "R/H/idle 9 (2, 2)"."""
    by_qubits: dict[str, list[str]] = {}
    for other in entry.get("alike", []):
        if not other.get("pauli"):
            where = "-".join(_placed(other["qubits"], other))
            by_qubits.setdefault(where, []).append(other["operation"])
    return [f"{'/'.join(dict.fromkeys(ops))} {where}".strip() for where, ops in by_qubits.items()]


def mimics(entry: dict[str, Any]) -> list[str]:
    """The gates that would look like a source if they made just one Pauli error."""
    found = []
    for other in entry.get("alike", []):
        if pauli := other.get("pauli"):
            qubits, errors = "-".join(_placed(other["qubits"], other)), "/".join(pauli.split())
            found.append(f"{other['operation']} {qubits} making only {errors}")
    return found


def group(entry: dict[str, Any]) -> str:
    """A source, and in brackets everything that syndromes cannot tell from it."""
    parts = [f"or {' or '.join(others)}"] if (others := alike(entry)) else []
    if rare := mimics(entry):
        parts.append(f"or {some(rare, 1, 'or')}")
    return f"{source(entry)} [{'; '.join(parts)}]" if parts else source(entry)


def short(entry: dict[str, Any], width: int) -> str:
    """A label for a plot, which counts the group's other operations."""
    others = sum(not other.get("pauli") for other in entry.get("alike", []))
    text, more = label(entry), f" +{others} alike" if others else ""
    return f"{text}{more}" if len(text) <= width else f"{text[:width]}…{more}"


def kind(operation: str) -> str:
    """A gate goes by stim's name, and other operations by what they do."""
    try:
        gate = stim.gate_data(operation)
    except IndexError:
        return "idle qubit" if operation == IDLE else operation
    return "readout" if gate.produces_measurements else "reset" if gate.is_reset else operation


def qubits(entry: dict[str, Any]) -> str:
    names = _placed(entry["qubits"], entry)
    return f"{'qubits' if len(names) > 1 else 'qubit'} {listed(names)}"


def detectors(entry: dict[str, Any]) -> str:
    return listed(_placed([f"D{d}" for d in entry["detectors"]], entry))


def place(point: Sequence[float]) -> str:
    return f" ({', '.join(f'{x:g}' for x in point)})" if len(point) else ""


def listed(names: list[str], word: str = "and") -> str:
    return some(names, _LISTED, word)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def measured(value: float, stderr: float) -> str:
    """To the digit that the standard error leaves, but to between one and four in all."""
    least = min(max(stderr, value / 1000), value) or stderr
    digits = max(-math.floor(math.log10(least)), 0) if least else 0
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"


def percent(share: float, stderr: float) -> str:
    """To the digit that the standard error leaves."""
    digits = 0 if stderr >= 0.01 else 1 if stderr >= 0.001 or share >= 0.1 else 2
    return f"{100 * share:z.{digits}f} ± {max(100 * stderr, 10**-digits):.{digits}f}%"


def _placed(names: Sequence[Any], entry: dict[str, Any]) -> list[str]:
    pairs = zip_longest(names, entry.get("coordinates", [])[: len(names)], fillvalue=())
    # Across circuits a qubit has only its coordinates, and its name is None.
    return [f"{'' if name is None else name}{place(point)}".strip() for name, point in pairs]
