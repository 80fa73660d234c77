"""Sources, qubits, detectors and numbers, as a person would name them."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import stim

from driftdem.structure.channels import IDLE
from driftdem.structure.names import some

UNITS = {"rounds": "cycle", "shots": "shot"}
_LISTED = 4  # qubits or detectors named in a sentence


def source(entry: dict[str, Any]) -> str:
    """As in "the CZ between qubits 3 (5, 2) and 4 (5, 3)". A site goes by its detector."""
    if "operation" not in entry:
        return f"the noise at {label(entry)}"
    name, count = entry["operation"], len(entry["qubits"])
    if not count:
        return "the whole chip" if name == "all" else f"every {kind(name)}"
    if name == IDLE:
        return f"idling on {qubits(entry)}"
    link = "of" if kind(name) != name else "between" if count == 2 else "on"
    return f"the {kind(name)} {link} {qubits(entry)}"


def label(entry: dict[str, Any]) -> str:
    """The same for a table or a plot, as in "CZ 3 (5, 2), 4 (5, 3)"."""
    if "operation" not in entry:
        return f"D{entry['detector']}{place(entry['coordinates'])}"
    return f"{entry['operation']} {', '.join(_placed(entry['qubits'], entry))}"


def alike(entry: dict[str, Any]) -> list[str]:
    """The other operations of a source."""
    others = entry.get("alike", [])
    return [f"{x['operation']} {'-'.join(map(str, x['qubits']))}" for x in others]


def kind(operation: str) -> str:
    """A gate goes by stim's name, and other operations by what they do."""
    try:
        gate = stim.gate_data(operation)
    except IndexError:
        return "idle qubit" if operation == IDLE else operation
    return "readout" if gate.produces_measurements else "reset" if gate.is_reset else operation


def qubits(entry: dict[str, Any]) -> str:
    names = _placed(entry["qubits"], entry)
    return f"qubit{'s' * (len(names) > 1)} {listed(names)}"


def detectors(entry: dict[str, Any]) -> str:
    return listed(_placed([f"D{d}" for d in entry["detectors"]], entry))


def place(point: Sequence[float]) -> str:
    return f" ({', '.join(f'{x:g}' for x in point)})" if len(point) else ""


def listed(names: list[str], word: str = "and") -> str:
    return some(names, _LISTED, word)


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
    return [f"{name}{place(point)}" for name, point in pairs]
