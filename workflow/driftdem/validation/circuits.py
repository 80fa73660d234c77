"""Other people's circuits, sampled at more noise than they state: is that noise recovered?"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim

from driftdem.estimation.estimate import estimate
from driftdem.structure.algebra import either
from driftdem.structure.find import find_structure
from driftdem.validation.results import Row, row, write

_FACTOR = 1.5
_MEASURABLE = 5e-4  # rarer mechanisms fire under 500 times in 10^6 shots
_SATURATED = 0.1  # a circuit with channels this strong is scaled to a hundredth first
_HEAVIEST = 20_000  # mechanisms; the speed benchmark has the gross code
_CHANNEL = re.compile(r"^(\s*(?:DEPOLARIZE\d|[XYZ]_ERROR|M\w*))\(([^)]*)\)", re.MULTILINE)


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    paths = sorted((data / "circuits").glob("*.stim")) if data else []
    rows = (_recovered(path, 1 if quick else 100) for path in paths[-1 if quick else 0 :])
    write(out / "circuits.csv", *rows)


def _recovered(path: Path, batches: int) -> Iterator[Row]:
    """The median relative error of the measurable mechanisms, from batches of 10,000 shots."""
    text = path.read_text()
    scale = 0.01 if max(float(m[2]) for m in _CHANNEL.finditer(text)) > _SATURATED else 1

    def scaled(factor: float) -> stim.Circuit:
        return stim.Circuit(_CHANNEL.sub(lambda m: f"{m[1]}({float(m[2]) * factor})", text))

    structure, noisy = find_structure(scaled(scale)), scaled(_FACTOR * scale)
    if len(structure.classes) > _HEAVIEST:
        return
    dem = noisy.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)
    sampler = dem.compile_sampler(seed=0)
    events = np.vstack([sampler.sample(10**4, bit_packed=True)[0] for _ in range(batches)])
    rates = estimate(structure, events, method="static")
    found = rates.snapshot().at(structure.mechanisms)
    truth = _by_detectors(dem)
    keys = [frozenset(row) - {-1} for row in structure.as_given(structure.mechanisms.detectors)]
    true = np.array([truth[key] for key in keys])
    error = np.median(abs(found / true - 1)[true > _MEASURABLE])
    yield row(path.stem, "median error", error, scale=scale, heaviest=structure.detectors.shape[1])


def _by_detectors(dem: stim.DetectorErrorModel) -> dict[frozenset[int], float]:
    table: dict[frozenset[int], float] = {}
    for error in dem.flattened():
        if error.type == "error":
            key = frozenset(t.val for t in error.targets_copy() if t.is_relative_detector_id())
            table[key] = either(table.get(key, 0), error.args_copy()[0])
    return table
