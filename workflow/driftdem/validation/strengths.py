"""How well the strengths' intervals cover, and how well the fitted circuit decodes."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pymatching
import stim

from driftdem.decoding.statistics import Z95
from driftdem.dem.export import to_dem
from driftdem.diagnosis.circuit import to_circuit
from driftdem.diagnosis.strengths import strengths
from driftdem.estimation.estimate import estimate
from driftdem.simulate.library import memory, miscalibrated, record, with_cz
from driftdem.sources.errors import operation_errors
from driftdem.sources.sources import own_totals, strength_of
from driftdem.structure.find import find_structure
from driftdem.validation.records import datasets
from driftdem.validation.results import Row, compared, row, write

_CIRCUITS = {
    "surface code": lambda p: memory(3, 6, p),
    "surface code in CZ gates": lambda p: with_cz(3, 5, p),
    "repetition code": lambda p: memory(5, 8, 3 * p, code="repetition_code:memory"),
}
_SHOTS = (1000, 10_000, 50_000)
_TRIALS = 3  # of each circuit and number of shots
_RUNS = re.compile(r"bX_d._r03|bX_d3_r(07|13)_center_5_7|bZ_d3_r07")  # six that are quick to fit


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Write strengths.csv."""
    write(out / "strengths.csv", _coverage(quick), _decoding(data, quick))


def _coverage(quick: bool) -> Iterator[Row]:
    """The true chip has each operation's noise off the circuit's by a random factor."""
    rng = np.random.default_rng(0)
    for shots in _SHOTS[: 1 if quick else None]:
        trials = [
            _trial(make(rng.uniform(0.001, 0.005)), shots, int(rng.integers(1 << 30)))
            for make in list(_CIRCUITS.values())[: 1 if quick else None]
            for _ in range(1 if quick else _TRIALS)
        ]
        for quantity, values in zip(
            ("sources covered", "operations covered"), np.array(trials).T, strict=True
        ):
            mean, margin = values.mean(), Z95 * values.std() / np.sqrt(len(values))
            yield row(
                f"{shots:,} shots", quantity, mean, mean - margin, mean + margin, of=len(values)
            )


def _trial(stated: stim.Circuit, shots: int, seed: int) -> tuple[float, float]:
    true = find_structure(chip := miscalibrated(stated, seed))
    found = strengths(estimate(stated, record([(chip, shots)], seed)[0]))
    errors, sources = operation_errors(true), found.sources
    assert errors
    totals = own_totals(errors.by_operation @ errors.declared[:, errors.classes], true)
    amounts = dict(zip(errors.operations, totals, strict=True))
    factors = [amounts[x] for x in sources.members] / own_totals(sources.own, true)
    by_source = abs(found.mean - sources.p(factors @ sources.shares)) < Z95 * found.mean_stderr
    p = np.array([strength_of(errors, errors.prior, k)[0] for k in range(len(totals))])
    fitted, stderr = found.by_operation()
    return by_source.mean(), (abs(fitted - p) < Z95 * stderr)[p > 0].mean()


def _decoding(data: Path | None, quick: bool) -> Iterator[Row]:
    """PyMatching's correlated matching on Sycamore, given stim's DEM of each circuit."""
    for name, circuit, events, flips, _ in datasets(
        data and data / "campaign", 2000 if quick else None
    ):
        if not _RUNS.search(name):
            continue
        rates, packed = estimate(circuit, events), events.block(0, events.shots)
        models = {
            "calibration": circuit.detector_error_model(decompose_errors=True),
            "fitted circuit": to_circuit(rates).detector_error_model(decompose_errors=True),
            "exported DEM": to_dem(rates),
        }
        yield from compared(name, flips, {k: correlated(dem, packed) for k, dem in models.items()})


def correlated(dem: stim.DetectorErrorModel, packed: np.ndarray) -> np.ndarray:
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    return matching.decode_batch(packed, bit_packed_shots=True, enable_correlations=True) > 0
