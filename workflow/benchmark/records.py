"""The benchmark's records: stim's rotated surface code, with circuit noise of 0.001 at d = 5."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import stim

ROUNDS = 25

# A record of the shape of Google's Willow runs: the noise, relative to 0.002, until each shot.
LARGE_NOISE = 0.002
LARGE_HISTORY = {12_000: 1, 25_000: 1.2, 30_030: 0.9, 30_130: 0.9 * 2.6, 38_000: 0.9, 50_000: 1.22}
BURST, CALM = 30_080, 28_000  # a shot within the burst, and one before it

_STRETCH = 10**6  # cycles


class Files(NamedTuple):
    circuit: Path
    events: Path  # b8

    def flags(self) -> list[object]:
        """The record as `driftdem estimate` takes it."""
        return ["--circuit", self.circuit, "--in", self.events, "--in_format", "b8"]


def surface_code(rounds: int = ROUNDS, distance: int = 5, p: float = 0.001) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )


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
        """One shot at d = 5. To save sampling time it repeats a stretch of 10^6 cycles."""
        record = self._record(f"{cycles}_cycles", surface_code(cycles))
        if not record.events.exists():
            if cycles <= _STRETCH:
                sampler = surface_code(cycles).compile_detector_sampler(seed=cycles)
                sampler.sample(1, bit_packed=True).tofile(record.events)
            else:
                stretch = self.history(_STRETCH).events.read_bytes()
                record.events.write_bytes(stretch * (cycles // _STRETCH))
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

    def _record(self, name: str, circuit: stim.Circuit) -> Files:
        circuit.to_file(self.folder / f"{name}.stim")
        return Files(self.folder / f"{name}.stim", self.folder / f"{name}.b8")
