"""The benchmark's records: stim's rotated surface code, with circuit noise of 0.001 at d = 5."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.library import memory
from driftdem.simulate.sampling import sample

ROUNDS = 25

# A record of the shape of Google's Willow runs: the noise, relative to 0.002, until each shot.
LARGE_NOISE = 0.002
LARGE_HISTORY = {12_000: 1, 25_000: 1.2, 30_030: 0.9, 30_130: 0.9 * 2.6, 38_000: 0.9, 50_000: 1.22}
BURST, CALM = 30_080, 28_000  # a shot within the burst, and one before it

_LONGEST = 10**6  # cycles that are sampled
_LEAKAGE = {"leak": 0.0002, "relax": 0.04}  # of every qubit
_LEAKY_SHOTS = 5000  # whose leakage is sampled


class Files(NamedTuple):
    circuit: Path
    events: Path  # b8

    def flags(self) -> list[object]:
        """The record as `driftdem estimate` takes it."""
        return ["--circuit", self.circuit, "--in", self.events, "--in_format", "b8"]


def surface_code(rounds: int = ROUNDS, distance: int = 5, p: float = 0.001) -> stim.Circuit:
    return memory(distance, rounds, p)


@dataclass(frozen=True)
class Records:
    """Files in a scratch folder, each made when it is first asked for."""

    folder: Path

    def shots(self, shots: int, distance: int = 5) -> Files:
        record = self._record(f"d{distance}_{shots}_shots", surface_code(distance=distance))
        if not record.events.exists():
            sampler = surface_code(distance=distance).compile_detector_sampler(seed=shots)
            with record.events.open("wb") as file:
                for first in range(0, shots, 10**4):
                    sampler.sample(min(10**4, shots - first), bit_packed=True).tofile(file)
        return record

    def history(self, cycles: int) -> Files:
        """One shot at d = 5. To save sampling time a long one repeats its first 10^6 cycles."""
        record = self._record(f"{cycles}_cycles", surface_code(cycles))
        if not record.events.exists():
            if cycles <= _LONGEST:
                sampler = surface_code(cycles).compile_detector_sampler(seed=cycles)
                sampler.sample(1, bit_packed=True).tofile(record.events)
            else:
                start = self.history(_LONGEST).events.read_bytes()
                record.events.write_bytes(start * (cycles // _LONGEST))
        return record

    def large(self, rounds: int = 250) -> Files:
        """50,000 shots at d = 7, with three steps and a burst of 100 shots."""
        record = self._record(f"large_{rounds}", surface_code(rounds, 7, LARGE_NOISE))
        if not record.events.exists():
            with record.events.open("wb") as file:
                for first, last in pairwise([0, *LARGE_HISTORY]):
                    circuit = surface_code(rounds, 7, LARGE_NOISE * LARGE_HISTORY[last])
                    sampler = circuit.compile_detector_sampler(seed=first)
                    for shot in range(first, last, 2048):
                        sampler.sample(min(2048, last - shot), bit_packed=True).tofile(file)
        return record

    def leaky(self) -> Files:
        """The `large` record with leakage. To save sampling time, the leakage repeats."""
        clean = self.large()
        record = Files(clean.circuit, self.folder / "leaky.b8")
        if not record.events.exists():
            settings = {"axis": "shots", "shots": _LEAKY_SHOTS, "hold": _LEAKY_SHOTS}
            only_leakage = {"noise": {"all": 0}, "leakage": {"all": _LEAKAGE}}
            experiment = {"circuit": clean.circuit, **settings, **only_leakage}
            leaks = sample(Experiment.model_validate(experiment), seed=0)[0].block(0, _LEAKY_SHOTS)
            (np.fromfile(clean.events, np.uint8).reshape(-1, *leaks.shape) ^ leaks).tofile(
                record.events
            )
        return record

    def _record(self, name: str, circuit: stim.Circuit) -> Files:
        circuit.to_file(self.folder / f"{name}.stim")
        return Files(self.folder / f"{name}.stim", self.folder / f"{name}.b8")
