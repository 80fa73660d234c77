"""The generic noise that gives a noiseless circuit its structure."""

from collections.abc import Iterator

import stim

from driftdem.structure.channels import IDENTITIES, acts, applications, bracketed, exact, is_noise

STRENGTH = 1e-3


def is_noiseless(circuit: stim.Circuit) -> bool:
    return all(
        is_noiseless(item.body_copy())
        if isinstance(item, stim.CircuitRepeatBlock)
        else not is_noise(item)
        for item in circuit
    )


def with_generic_noise(circuit: stim.Circuit) -> stim.Circuit:
    """Depolarize after every operation and on idle qubits at each TICK; flip every measurement."""
    clean = circuit if is_noiseless(circuit) else circuit.without_noise()
    return stim.Circuit("\n".join(_noisy(clean, _qubits(clean))))


def _qubits(circuit: stim.Circuit) -> set[int]:
    used: set[int] = set()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            used |= _qubits(item.body_copy())
        elif acts(item):
            used.update(q for t in item.targets_copy() if (q := t.qubit_value) is not None)
    return used


def _noisy(circuit: stim.Circuit, qubits: set[int]) -> list[str]:
    lines: list[str] = []
    busy: set[int] = set()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            head = f"REPEAT{bracketed(item.tag)} {item.repeat_count} {{"
            lines += [head, *_noisy(item.body_copy(), qubits), "}"]
        elif item.name == "TICK":
            lines += [_channel(1, sorted(qubits - busy)), str(item)]
            busy = set()
        elif item.name in IDENTITIES and busy.issuperset(t.value for t in item.targets_copy()):
            lines.append(str(item))  # it only carries a tag for the operation before it
        elif acts(item):
            gate = stim.gate_data(item.name)
            flip = f"({STRENGTH})" if gate.produces_measurements else ""
            for layer in _layers(item):
                pairs = [
                    q for _, on in layer for q in on if gate.is_two_qubit_gate and len(on) == 2
                ]
                singles = [q for _, on in layer for q in on if q not in pairs]
                targets = " ".join(targets for targets, _ in layer)
                lines.append(f"{item.name}{bracketed(item.tag)}{flip} {targets}")
                lines += [_channel(1, singles), _channel(2, pairs)]
                busy.update(singles, pairs)
        else:
            lines.append(exact(item))
    return lines


def _layers(item: stim.CircuitInstruction) -> Iterator[list[tuple[str, tuple[int, ...]]]]:
    """Runs of applications on distinct qubits. Stim fuses layers that no TICK separates."""
    layer: list[tuple[str, tuple[int, ...]]] = []
    used: set[int] = set()
    for targets, qubits in applications(item):
        if used.intersection(qubits):
            yield layer
            layer, used = [], set()
        layer.append((targets, qubits))
        used.update(qubits)
    yield layer


def _channel(arity: int, qubits: list[int]) -> str:
    return f"DEPOLARIZE{arity}({STRENGTH}) {' '.join(map(str, qubits))}" if qubits else ""
