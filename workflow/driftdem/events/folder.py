"""An experiment folder in the layout of Google's published data sets, or of the guide."""

import os
from pathlib import Path
from typing import NamedTuple

from driftdem.errors import InputError
from driftdem.events.names import FORMATS

_CIRCUITS = ("circuit_noisy.stim", "circuit_noisy_*.stim", "circuit.stim", "circuit_ideal.stim")


class Folder(NamedTuple):
    circuit: Path
    events: Path
    measurements: bool  # whether `events` holds raw measurements
    sweep: Path | None
    observables: Path | None

    @property
    def files(self) -> list[Path]:
        """Every file that is read."""
        return [path for path in self if isinstance(path, Path)]


def experiment_folder(path: str | os.PathLike[str]) -> Folder:
    """Find the circuit (a noisy one first) and the shots (detection events first)."""
    folder = Path(path)
    if not folder.is_dir():
        raise InputError(f"{path}: no such folder")
    circuits = [found for pattern in _CIRCUITS for found in sorted(folder.glob(pattern))]
    if not circuits:
        raise InputError(
            f"{path}: the folder has no circuit_noisy.stim, circuit.stim or circuit_ideal.stim"
        )
    observables = _shots(folder, "obs_flips_actual", "flips")
    if events := _shots(folder, "detection_events", "events"):
        return Folder(circuits[0], events, False, None, observables)
    if events := _shots(folder, "measurements"):
        return Folder(circuits[0], events, True, _shots(folder, "sweep", "sweep_bits"), observables)
    raise InputError(f"{path}: the folder has no detection_events.b8, events.b8 or measurements.b8")


def _shots(folder: Path, *stems: str) -> Path | None:
    candidates = (folder / f"{stem}.{format}" for stem in stems for format in ("b8", *FORMATS))
    return next((path for path in candidates if path.is_file()), None)
