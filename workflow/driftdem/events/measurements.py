"""Detection events from raw measurements, by stim's converter."""

import re
from collections.abc import Iterator

import numpy as np
import stim

from driftdem import limits
from driftdem.errors import InputError
from driftdem.events.formats import Row
from driftdem.events.record import Events


def detect(
    circuit: stim.Circuit, measurements: Events, sweep: Events | None, name: str
) -> Iterator[np.ndarray]:
    """Yield packed shots of detection events, with the observable flips appended."""
    for size, limit, what in (
        (circuit.num_qubits, limits.MAX_CONVERTED_QUBITS, "qubit indices"),
        (circuit.num_measurements, limits.MAX_CONVERTED_BITS, "measurements a shot"),
        (circuit.num_detectors, limits.MAX_CONVERTED_BITS, "detectors a shot"),
        (_unrolled_targets(circuit), limits.MAX_CONVERTED_TARGETS, "instruction targets a shot"),
    ):
        if size > limit:
            raise InputError(
                f"{name}: the circuit has {size:,} {what}, and measurements are converted only "
                f"up to {limit:,}; supply detection events"
            )
    step = Row(circuit.num_measurements + circuit.num_detectors).chunk_shots
    step = max(step, 64)  # stim pays for a vector of shots even when given one
    try:
        converter = circuit.compile_m2d_converter()
        for first in range(0, measurements.shots, step):
            yield converter.convert(
                measurements=measurements.block(first, first + step),
                sweep_bits=sweep.block(first, first + step) if sweep else None,
                append_observables=True,
                bit_packed=True,
            )
    except (ValueError, IndexError) as error:
        raise InputError(f"{name}: the circuit cannot convert measurements: {error}") from None


def has_unmeasured_observable(circuit: stim.Circuit) -> bool:
    """Whether an observable includes a Pauli operator, which stim's converter leaves out."""
    return bool(
        re.search(r"(?m)^ *OBSERVABLE_INCLUDE(\[[^\]]*\])?\(\d+\).* !?[XYZ]\d", str(circuit))
    )


def _unrolled_targets(circuit: stim.Circuit) -> int:
    return sum(
        step.repeat_count * (1 + _unrolled_targets(step.body_copy()))
        if isinstance(step, stim.CircuitRepeatBlock)
        else 1 + len(step.targets_copy())
        for step in circuit
    )
