"""The budget against what it predicts: counted failures, closed forms and finite differences."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymatching
import stim
from scipy.stats import binom

from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import Z95, failures, wilson
from driftdem.estimation.estimate import estimate
from driftdem.logical.budget import budget
from driftdem.rates.table import Rates, Table
from driftdem.simulate.library import Faults, memory, miscalibrated, record
from driftdem.structure.find import find_structure
from driftdem.structure.project import is_matchable
from driftdem.validation.records import datasets
from driftdem.validation.results import Row, proportion, row, write

_PLANTED: Faults = {("CX", (10, 9)): 0.02, ("MR", (9,)): 0.03, ("idle", (3,)): 0.02}
_STEP = 0.4  # of a planted strength, to either side: failures are nearly quadratic in it


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Each value is the budget's, and `reference` is what it should be."""
    parts = simulated(quick), rare(quick), coverage(quick), differences(quick)
    write(out / "budget.csv", *parts, recorded(data) if data and not quick else ())


def exact(model: stim.Circuit | stim.DetectorErrorModel) -> Rates:
    """The model's own rates, as if they had been fitted perfectly."""
    s = find_structure(model)
    table = Table(s.prior[None], 0 * s.prior[None])
    return Rates(s, "shots", np.array([0, 1]), table, np.zeros((0, 2)), {"shots": 10**12})


def counted(circuit: stim.Circuit, shots: int, seed: int, model: stim.Circuit | None = None) -> int:
    """Failures by stim and PyMatching alone, with the weights of `model` or else of the circuit."""
    matching = pymatching.Matching((model or circuit).detector_error_model(decompose_errors=True))
    sampler = circuit.compile_detector_sampler(seed=seed)
    events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    guesses = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    return int((guesses != flips).any(axis=1).sum())


def simulated(quick: bool) -> Iterator[Row]:
    """Each record is a list of (thousands of shots, circuit)."""
    still, gate = memory(5, 10, 0.004), memory(5, 10, 0.004, {("CX", (27, 26)): 0.03})
    records = {
        "d=3, 5 rounds, a step": [(100, memory(3, 5, 0.004)), (100, memory(3, 5, 0.008))],
        "d=3, 120 rounds": [(100, memory(3, 120, 0.002))],
        "d=5, 10 rounds": [(400, still)],
        "d=5, 10 rounds, a gate steps": [(200, still), (200, gate)],
        "d=5, 10 rounds, a burst": [(200, still), (2, memory(5, 10, 0.011)), (200, still)],
    }
    for name, parts in list(records.items())[: 1 if quick else None]:
        thousand = 20 if quick else 1000
        events, flips = record((circuit, n * thousand) for n, circuit in parts)
        prior = miscalibrated(parts[0][1], seed=0)
        yield _beside_count(name, prior, events, flips, 0.05 if quick else 1)


def rare(quick: bool) -> Iterator[Row]:
    """Small rates. A majority vote fails with a binomial tail, which is known exactly."""
    for bits, p in [(7, 0.01), (15, 0.02), (25, 0.02)][: 1 if quick else None]:
        yield _vote(bits, p, 0.05 if quick else 0.5)
    if not quick:
        circuit, shots = memory(7, 7, 0.002), 6_000_000
        count = sum(counted(circuit, shots // 6, seed) for seed in range(6))
        reference = _reference(count / shots, *wilson(count, shots))
        yield _predicted("d=7, 7 rounds, true rates", exact(circuit), 0.5) | reference


def coverage(quick: bool) -> Iterator[Row]:
    """Coverage at so little effort that many rates are barely resolved, or only bounded."""
    cases = itertools.product(range(5, 6 if quick else 25, 2), [0.01, 0.02, 0.04, 0.07, 0.1])
    rows = pd.DataFrame([_vote(bits, p, 0.01) for bits, p in cases])
    covered = rows.reference.between(rows.low, rows.high)
    for stated, group in covered.groupby(rows.value.notna()):
        yield proportion("majority votes", f"{'intervals' if stated else 'bounds'} cover", group)


def _vote(bits: int, p: float, effort: float) -> Row:
    text = "".join(f"error({p}) D{k} D{k + 1}\n" for k in range(bits - 2))
    dem = stim.DetectorErrorModel(f"{text}error({p}) D0 L0\nerror({p}) D{bits - 2}")
    found = _predicted(f"vote of {bits}, p={p}", exact(dem), effort)
    return found | {"reference": binom.sf(bits // 2, bits, p)}


def differences(quick: bool) -> Iterator[Row]:
    """Shares as ratios of central differences: with the decoder held, and with it retuned."""
    shots, p = 20_000 if quick else 3_000_000, 0.004
    middle = memory(3, 5, p, _PLANTED)
    result = budget(exact(middle), effort=0.05 if quick else 1)

    def rise(ends: list[stim.Circuit], seed: int, held: bool) -> np.ndarray:
        """The rise in failures from one end to the other, and its standard error."""
        low, high = (counted(x, shots, seed + k, middle if held else x) for k, x in enumerate(ends))
        return np.array([high - low, np.sqrt(high + low)])

    scaled = [memory(3, 5, x * p, {k: x * v for k, v in _PLANTED.items()}) for x in (0.8, 1.2)]
    total = rise(scaled, 0, held=True)[0] / 0.4
    for (k, (key, extra)), held in itertools.product(enumerate(_PLANTED.items(), 1), (True, False)):
        found = next(x for x in result["sources"] if (x["operation"], tuple(x["qubits"])) == key)
        ends = [memory(3, 5, p, _PLANTED | {key: extra * (1 + x)}) for x in (-_STEP, _STEP)]
        whole = extra + p * (1 + len(found["alike"]))
        share, stderr = rise(ends, 2 * k, held) * whole / (2 * _STEP * extra) / total
        margin = Z95 * found["share_stderr"]
        yield row(
            f"{key[0]} {' '.join(map(str, key[1]))}",
            "share" if held else "share, against a retuned decoder",
            *(found["share"] + x for x in (0, -margin, margin)),
            **_reference(share, share - Z95 * stderr, share + Z95 * stderr),
        )


def recorded(data: Path) -> Iterator[Row]:
    for name, circuit, events, flips, _ in datasets(data):
        if is_matchable(find_structure(circuit)):
            yield _beside_count(name, circuit, events, flips, 1)


def _beside_count(
    case: str, model: stim.Circuit, events: Any, flips: np.ndarray, effort: float
) -> Row:
    rates = estimate(model, events)
    count = failures(predict(rates, events), flips)
    return _predicted(case, rates, effort) | _reference(count.rate, count.low, count.high)


def _reference(value: Any, low: Any, high: Any) -> Row:
    return {"reference": float(value), "reference_low": float(low), "reference_high": float(high)}


def _predicted(case: str, rates: Rates, effort: float) -> Row:
    result = budget(rates, effort=effort)
    interval = (result[key] for key in ("logical_error_rate", "low", "high"))
    return row(case, "logical error rate", *interval, warned=bool(result["warnings"]))
