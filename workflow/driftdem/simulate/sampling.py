"""Sample detection events from a drifting circuit with stim."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import methodcaller
from typing import TypeVar

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.leakage import Leaked, layers

T = TypeVar("T")
# A block's start, a number of shots and a seed, to bit-packed events and observable flips.
Sampler = Callable[[int, int, int], tuple[np.ndarray, np.ndarray]]
Chunk = Callable[[stim.FlipSimulator], None]  # runs some cycles

_BATCH = 8192  # shots that share a seed and a simulator
_CHUNK = 2**13  # measurements that a simulator holds before it hands its state to the next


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
    circuit, runner = drifting.prior(), _Runner(drifting, drifting.cycles)
    shots = sum(size for _, size in mine)
    events = np.empty((shots, -(-circuit.num_detectors // 8)), np.uint8)
    flips = np.empty((shots, -(-circuit.num_observables // 8)), np.uint8)
    for first, size in progress(mine, "sampling"):
        rows = slice(first - mine[0][0], first - mine[0][0] + size)
        rng = np.random.default_rng([seed, first])
        events[rows], flips[rows] = runner.run(first * over_shots, size, rng)
    return Events((events,), circuit.num_detectors), flips


def circuit_sampler(drifting: Drifting, cycles: int) -> Sampler:
    """Draw shots of a short memory experiment under the noise of any time."""
    runner = _Runner(drifting, cycles)

    def sampler(start: int, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        if drifting.leaky:
            return runner.run(start, shots, np.random.default_rng(seed))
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


class _Runner:
    """Runs shots of `cycles` cycles in chunks, so that a long history takes little memory."""

    def __init__(self, drifting: Drifting, cycles: int) -> None:
        self._drifting, self._cycles = drifting, cycles
        head, body, tail = stated = drifting.stated
        self._detectors = (
            head.num_detectors + (cycles - 1) * body.num_detectors + tail.num_detectors
        )
        self._observables = max(part.num_observables for part in stated)
        self._qubits = max(part.num_qubits for part in stated)
        self._lookback = max(map(int, re.findall(r"rec\[-(\d+)\]", f"{body}\n{tail}")), default=1)
        self._most = 1 + _CHUNK // max(body.num_measurements, 1)
        self._layers = [layers(part) for part in stated if drifting.leaky]

    def run(
        self, start: int, shots: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bit-packed events and flips. Those of Pauli noise and of leakage add, modulo 2."""
        events = np.zeros((shots, self._detectors // 8 + 2), np.uint8)
        flips = np.zeros((shots, -(-self._observables // 8)), np.uint8)
        texts = self._drifting.chunks(start, self._cycles, self._most)
        self._add(events, flips, (methodcaller("do", stim.Circuit(text)) for text in texts), rng)
        if self._drifting.leaky:
            self._add(events, flips, self._leaks(start, shots, rng), rng)
        return events[:, : -(-self._detectors // 8)], flips

    def _leaks(self, start: int, shots: int, rng: np.random.Generator) -> Iterator[Chunk]:
        drifting, (head, body, tail) = self._drifting, self._layers
        qubits, sources, chances = map(list, zip(*drifting.leaky, strict=True))
        relax = np.zeros(self._qubits)
        relax[qubits] = chances
        leaked = Leaked(relax, shots, rng)

        def chunk(cycles: np.ndarray, simulator: stim.FlipSimulator) -> None:
            leak = np.zeros((len(cycles), self._qubits))
            times = start + cycles * (drifting.experiment.axis == "rounds")
            leak[:, qubits] = drifting.g(times)[:, sources]
            for cycle, row in zip(cycles, leak, strict=True):
                leaked.run(simulator, body if cycle else head, row)
            if cycles[-1] == self._cycles - 1:
                leaked.run(simulator, tail, leak[-1])

        for first in range(0, self._cycles, self._most):
            yield partial(chunk, np.arange(first, min(first + self._most, self._cycles)))

    def _add(
        self,
        events: np.ndarray,
        flips: np.ndarray,
        chunks: Iterable[Chunk],
        rng: np.random.Generator,
    ) -> None:
        """Each chunk gets a simulator, with the Pauli frame and latest measurements of the last."""
        done, previous = 0, None
        for chunk in chunks:
            simulator = _simulator(len(events), rng)
            if previous is not None:
                xs, zs, *_ = previous.to_numpy(output_xs=True, output_zs=True)
                simulator.broadcast_pauli_errors(pauli="X", mask=xs)
                simulator.broadcast_pauli_errors(pauli="Z", mask=zs)
                measured = previous.get_measurement_flips(bit_packed=True)
                simulator.append_measurement_flips(measured[-self._lookback :])
            chunk(simulator)
            *_, found, flipped = simulator.to_numpy(
                bit_packed=True,
                transpose=True,
                output_detector_flips=True,
                output_observable_flips=True,
            )
            byte, bit = divmod(done, 8)
            events[:, byte : byte + found.shape[1]] ^= found << bit
            if bit:
                events[:, byte + 1 : byte + 1 + found.shape[1]] ^= found >> (8 - bit)
            flips[:, : flipped.shape[1]] ^= flipped
            done, previous = done + simulator.num_detectors, simulator


def _simulator(shots: int, rng: np.random.Generator) -> stim.FlipSimulator:
    return stim.FlipSimulator(
        batch_size=shots, disable_stabilizer_randomization=True, seed=stim_seed(rng)
    )
