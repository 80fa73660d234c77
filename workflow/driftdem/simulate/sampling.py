"""Sample detection events from a drifting circuit with stim."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment

T = TypeVar("T")
# A block's start, a number of shots and a seed, to bit-packed events and observable flips.
Sampler = Callable[[int, int, int], tuple[np.ndarray, np.ndarray]]

_BATCH = 8192  # shots that share a seed and a simulator
_PIECE = 2**13  # measurements that a simulator holds before it hands its state to the next


def sample(
    experiment: Experiment, seed: int, *, shard: int = 0, shards: int = 1
) -> tuple[Events, np.ndarray]:
    """The detection events of the experiment's shots, and their bit-packed observable flips.

    Shards are consecutive runs of shots, some perhaps empty. Joined in order they give the same
    record, however many there are.
    """
    drifting = Drifting(experiment)
    drifting.check_range()
    over_shots = experiment.axis == "shots"
    run = drifting.hold if over_shots else experiment.shots
    batches = [
        (first, min(_BATCH, start + run - first, experiment.shots - first))
        for start in range(0, experiment.shots, run)
        for first in range(start, min(start + run, experiment.shots), _BATCH)
    ]
    mine = share(batches, shard, shards)
    circuit = drifting.prior()
    shots = sum(size for _, size in mine)
    events = np.empty((shots, -(-circuit.num_detectors // 8)), np.uint8)
    flips = np.empty((shots, -(-circuit.num_observables // 8)), np.uint8)
    for first, size in progress(mine, "sampling"):
        rows = slice(first - mine[0][0], first - mine[0][0] + size)
        rng = np.random.default_rng([seed, first])
        events[rows], flips[rows] = _run(drifting, first * over_shots, drifting.cycles, size, rng)
    return Events((events,), circuit.num_detectors), flips


def circuit_sampler(drifting: Drifting, cycles: int) -> Sampler:
    """Draw shots of a short memory experiment under the noise of any time."""

    def sampler(start: int, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        compiled = drifting.circuit(start, cycles).compile_detector_sampler(seed=seed)
        return compiled.sample(shots, separate_observables=True, bit_packed=True)

    return sampler


def share(items: Sequence[T], shard: int, shards: int) -> Sequence[T]:
    """One of `shards` consecutive, nearly equal parts of `items`."""
    if not 0 <= shard < shards:
        raise InputError(f"there is no shard {shard} of {shards}")
    return items[len(items) * shard // shards : len(items) * (shard + 1) // shards]


def stim_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _run(
    drifting: Drifting, start: int, cycles: int, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    head, body, tail = drifting.stated
    detectors = head.num_detectors + (cycles - 1) * body.num_detectors + tail.num_detectors
    events = np.zeros((shots, detectors // 8 + 2), np.uint8)
    observables = max(part.num_observables for part in drifting.stated)
    flips = np.zeros((shots, -(-observables // 8)), np.uint8)
    done = 0
    for simulator in _simulators(drifting, start, cycles, shots, rng):
        *_, found, flipped = simulator.to_numpy(
            bit_packed=True,
            transpose=True,
            output_detector_flips=True,
            output_observable_flips=True,
        )
        byte, bit = divmod(done, 8)
        events[:, byte : byte + found.shape[1]] |= found << bit
        if bit:
            events[:, byte + 1 : byte + 1 + found.shape[1]] |= found >> (8 - bit)
        flips[:, : flipped.shape[1]] ^= flipped
        done += simulator.num_detectors
    return events[:, : -(-detectors // 8)], flips


def _simulators(
    drifting: Drifting, start: int, cycles: int, shots: int, rng: np.random.Generator
) -> Iterator[stim.FlipSimulator]:
    """One simulator for each piece of the circuit, so that a long history takes little memory.

    Each starts from the Pauli frame and the latest measurements of the one before.
    """
    _, body, tail = drifting.stated
    lookback = max(map(int, re.findall(r"rec\[-(\d+)\]", f"{body}\n{tail}")), default=1)
    previous = None
    for text in drifting.pieces(start, cycles, 1 + _PIECE // max(body.num_measurements, 1)):
        simulator = stim.FlipSimulator(
            batch_size=shots, disable_stabilizer_randomization=True, seed=stim_seed(rng)
        )
        if previous is not None:
            xs, zs, *_ = previous.to_numpy(output_xs=True, output_zs=True)
            simulator.broadcast_pauli_errors(pauli="X", mask=xs)
            simulator.broadcast_pauli_errors(pauli="Z", mask=zs)
            measured = previous.get_measurement_flips(bit_packed=True)
            simulator.append_measurement_flips(measured[-lookback:])
        simulator.do(stim.Circuit(text))
        yield simulator
        previous = simulator
