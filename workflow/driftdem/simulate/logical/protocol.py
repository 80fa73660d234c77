"""Which memory experiments are decoded to measure a logical error rate, and when they begin."""

import numpy as np
from pydantic import Field

from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.spec import Spec

_FEWEST_CYCLES = 5  # that leave a bulk between the first and the last cycles


class Protocol(Spec):
    """Fresh memory experiments (blocks), spread evenly over a stretch of the drift.

    The paper's protocol is one long block and no jitter. The resolved protocol is many short
    blocks over whole periods of the drift, with a jitter of 0.01.
    """

    cycles: int | None = Field(
        default=None,
        ge=2,
        description="Cycles in a block. On the shots axis a block is a whole shot.",
    )
    shots: int = Field(ge=1, description="Shots in all, shared equally between the blocks.")
    blocks: int = Field(default=1, ge=1, le=100_000, description="The number of blocks.")
    start: int = Field(
        default=0, ge=0, description="The cycle or shot at which the first block begins."
    )
    stop: int | None = Field(
        default=None, ge=1, description="The end of the stretch; by default, the end of the record."
    )
    jitter: float = Field(
        default=0.0,
        ge=0,
        le=0.5,
        description="The standard deviation of a random factor on each edge's weight. All models "
        "share it, so that they break ties alike.",
    )


def schedule(drifting: Drifting, protocol: Protocol) -> tuple[int, np.ndarray]:
    """The cycles in a block, and the time at which each block begins."""
    over_cycles = drifting.experiment.axis == "rounds"
    cycles = protocol.cycles or drifting.cycles
    stop = protocol.stop or drifting.length
    if not over_cycles and cycles != drifting.cycles:
        raise InputError(f"cycles: on the shots axis a block is a whole shot of {drifting.cycles}")
    if cycles < min(_FEWEST_CYCLES, drifting.cycles):
        raise InputError(f"cycles: a block needs at least {_FEWEST_CYCLES}")
    if stop > drifting.length:
        raise InputError(f"stop: {stop} is past the end of the record, {drifting.length}")
    if protocol.shots < protocol.blocks:
        raise InputError(f"shots: {protocol.shots} are too few for {protocol.blocks} blocks")
    if not any(part.num_observables for part in drifting.stated):
        raise InputError("the circuit has no observable, so it cannot fail")
    last = stop - (cycles if over_cycles else 1)
    if last < protocol.start:
        raise InputError(f"start: a block that begins at {protocol.start} does not end by {stop}")
    return cycles, spread(protocol.start, stop, protocol.blocks, last)


def spread(start: int, stop: int, blocks: int, last: int) -> np.ndarray:
    """Even steps over [start, stop), so that whole periods count alike, but none after `last`."""
    return np.minimum(start + np.arange(blocks) * (stop - start) // blocks, last)


def check_protocol(experiment: Experiment, protocol: Protocol) -> None:
    """Raise an `InputError`, naming the key, if the protocol does not fit the experiment."""
    schedule(Drifting(experiment), protocol)
