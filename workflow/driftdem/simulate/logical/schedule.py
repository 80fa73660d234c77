"""Where a protocol's blocks fall in an experiment."""

import numpy as np

from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.protocol import Protocol

_FEWEST_CYCLES = 5  # that leave a bulk between the first and the last cycles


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
