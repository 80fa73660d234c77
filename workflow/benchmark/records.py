"""The benchmark's records: stim's rotated surface code, with circuit noise of 0.001."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import stim

ROUNDS = 25

_STRETCH = 10**6  # cycles


class Record(NamedTuple):
    circuit: Path
    events: Path  # b8

    def flags(self) -> list[object]:
        """The record as `driftdem estimate` takes it."""
        return ["--circuit", self.circuit, "--in", self.events, "--in_format", "b8"]


def surface_code(rounds: int = ROUNDS, distance: int = 5) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=0.001,
        after_reset_flip_probability=0.001,
        before_measure_flip_probability=0.001,
        before_round_data_depolarization=0.001,
    )


@dataclass(frozen=True)
class Records:
    """Files in a scratch folder, each made when it is first asked for."""

    folder: Path

    def shots(self, shots: int, distance: int = 5) -> Record:
        record = self._record(f"d{distance}_{shots}_shots", surface_code(distance=distance))
        if not record.events.exists():
            sampler = surface_code(distance=distance).compile_detector_sampler(seed=shots)
            with record.events.open("wb") as file:
                for first in range(0, shots, 10**4):
                    sampler.sample(min(10**4, shots - first), bit_packed=True).tofile(file)
        return record

    def history(self, cycles: int) -> Record:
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

    def _record(self, name: str, circuit: stim.Circuit) -> Record:
        circuit.to_file(self.folder / f"{name}.stim")
        return Record(self.folder / f"{name}.stim", self.folder / f"{name}.b8")
