"""The generic noise that gives a noiseless circuit its structure."""

import stim

STRENGTH = 1e-3


def is_noiseless(circuit: stim.Circuit) -> bool:
    return all(
        is_noiseless(item.body_copy())
        if isinstance(item, stim.CircuitRepeatBlock)
        else not (stim.gate_data(item.name).is_noisy_gate and any(item.gate_args_copy()))
        for item in circuit
    )


def with_generic_noise(circuit: stim.Circuit) -> stim.Circuit:
    """Depolarize after every operation and on idle qubits at each TICK; flip every measurement."""
    clean = circuit.without_noise().without_tags()
    return stim.Circuit("\n".join(_noisy(clean, _qubits(clean))))


def _qubits(circuit: stim.Circuit) -> set[int]:
    used: set[int] = set()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            used |= _qubits(item.body_copy())
        elif _acts(item):
            used.update(q for t in item.targets_copy() if (q := t.qubit_value) is not None)
    return used


def _acts(item: stim.CircuitInstruction) -> bool:
    gate = stim.gate_data(item.name)
    return item.name != "MPAD" and (gate.is_unitary or gate.is_reset or gate.produces_measurements)


def _noisy(circuit: stim.Circuit, qubits: set[int]) -> list[str]:
    lines: list[str] = []
    busy: set[int] = set()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            lines += [f"REPEAT {item.repeat_count} {{", *_noisy(item.body_copy(), qubits), "}"]
        elif item.name == "TICK":
            lines += [_channel(1, sorted(qubits - busy)), "TICK"]
            busy = set()
        elif _acts(item):
            gate = stim.gate_data(item.name)
            name, _, targets = str(item).partition(" ")
            flip = f"({STRENGTH})" if gate.produces_measurements else ""
            singles: list[int] = []
            pairs: list[int] = []
            for group in item.target_groups():
                touched = [q for t in group if (q := t.qubit_value) is not None]
                (pairs if gate.is_two_qubit_gate and len(touched) == 2 else singles).extend(touched)
            lines += [f"{name}{flip} {targets}", _channel(1, singles), _channel(2, pairs)]
            busy.update(singles, pairs)
        else:
            lines.append(str(item))
    return lines


def _channel(arity: int, qubits: list[int]) -> str:
    return f"DEPOLARIZE{arity}({STRENGTH}) {' '.join(map(str, qubits))}" if qubits else ""
