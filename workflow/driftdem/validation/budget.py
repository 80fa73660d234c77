"""The budget against what it predicts: counted failures, closed forms and finite differences."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymatching
import stim
from scipy.stats import binom

from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import Z95, failures, wilson
from driftdem.estimation.estimate import estimate
from driftdem.logical.budget import budget
from driftdem.rates.table import Rates, Table
from driftdem.simulate.library import Faults, memory, miscalibrated, record
from driftdem.structure.channels import rewritten
from driftdem.structure.find import find_structure
from driftdem.structure.project import is_matchable
from driftdem.validation.records import datasets
from driftdem.validation.results import Row, proportion, row, write

_PLANTED: Faults = {("CX", (10, 9)): 0.02, ("MR", (9,)): 0.03, ("idle", (3,)): 0.02}
_STEP = 0.4  # of a planted strength, to either side: failures are nearly quadratic in it
_TRIALS = 40
_SYCAMORE = "sycamore/surface_code_bZ_d3_r09_center_3_5/circuit_noisy.stim"


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Each value is the budget's, and `reference` is what it should be."""
    parts = simulated(quick), rare(quick), coverage(quick), differences(quick)
    slow = [] if quick else [broken(), decoders(), fitted_coverage(range(_TRIALS))]
    slow += [kinds(data), recorded(data)] if data and not quick else []
    write(out / "budget.csv", *parts, *slow)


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
        quantity = "share" if held else "share, against a retuned decoder"
        yield _share(f"{key[0]} {' '.join(map(str, key[1]))}", quantity, found, share, stderr)


def kinds(data: Path) -> Iterator[Row]:
    """Shares by kind, from a fit to shots of Sycamore's noisy circuit, against differences."""
    circuit, shots = stim.Circuit.from_file(data / _SYCAMORE), 400_000
    result = budget(estimate(circuit, record([(circuit, 50_000)])[0]))

    def changed(kind: str, factor: float) -> stim.Circuit:
        return stim.Circuit(
            rewritten(circuit, lambda c, o: c.text(factor if o.name == kind else 1))
        )

    found = [entry for entry in result["kinds"] if entry["share"]]
    low, high = (
        np.array(
            [counted(changed(x["kind"], f), shots, k, circuit) for k, x in enumerate(found, at)]
        )
        for f, at in ((1 - _STEP, 0), (1 + _STEP, len(found)))
    )
    total = (high - low).sum()
    for entry, share, stderr in zip(
        found, (high - low) / total, np.sqrt(high + low) / total, strict=True
    ):
        yield _share(f"Sycamore's circuit, {entry['kind']}", "share", entry, share, stderr)


def broken() -> Iterator[Row]:
    """One part is at one half or beyond, and the fit starts from the sound circuit."""
    sound, shots = memory(3, 6, 0.003), 100_000
    cases: dict[str, Faults] = {
        "a readout at 0.3": {("MR", (9,)): 0.3},
        "a dead readout": {("MR", (9,)): 0.5},
        "an inverted readout": {("MR", (9,)): 0.93},
        "a dead CX": {("CX", (10, 9)): 15 / 16},
    }
    for name, faults in cases.items():
        yield _beside_count(name, sound, *record([(memory(3, 6, 0.003, faults), shots)]), 0.3)


def decoders() -> Iterator[Row]:
    circuit = memory(5, 5, 0.007)
    events, flips = record([(circuit, 100_000)])
    for decoder in BUILT_IN:
        case = f"d=5, 5 rounds, {decoder}"
        yield _beside_count(case, miscalibrated(circuit, 0), events, flips, 1, decoder)


def fitted_coverage(seeds: Iterable[int]) -> Iterator[Row]:
    """Coverage on records of 1 to 30,000 shots, each of another chip that the circuit misstates.

    The true rate is counted, and the true shares are those of the true rates.
    """
    covered: dict[str, list[bool]] = defaultdict(list)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        stated = memory(3, int(rng.integers(3, 10)), rng.uniform(0.003, 0.008))
        chip, shots = miscalibrated(stated, seed), int(30_000 ** rng.random())
        rates = estimate(stated, record([(chip, shots)], seed)[0], axis="shots")
        result, true = budget(rates, effort=0.03), budget(exact(chip), effort=0.1)
        rate = counted(chip, 200_000, seed + 1) / 200_000
        covered["rate"].append(result["low"] <= rate <= result["high"])
        for key in "kinds", "operations":
            truth = {_name(x): x for x in true[key]}
            for x in result[key]:
                if x["share"] and (y := truth.get(_name(x))):
                    margin = Z95 * np.hypot(x["share_stderr"], y["share_stderr"])
                    covered[f"shares of {key}"].append(abs(x["share"] - y["share"]) <= margin)
    return (
        proportion("fitted records", f"intervals of the {k} cover", x) for k, x in covered.items()
    )


def _name(entry: Row) -> tuple:
    return entry.get("kind"), entry.get("operation"), *entry.get("qubits", ())


def _share(case: str, quantity: str, found: Row, share: float, stderr: float) -> Row:
    margin = Z95 * found["share_stderr"]
    reference = _reference(share, share - Z95 * stderr, share + Z95 * stderr)
    return row(case, quantity, *(found["share"] + x for x in (0, -margin, margin)), **reference)


def recorded(data: Path) -> Iterator[Row]:
    for name, circuit, events, flips, _ in datasets(data):
        if is_matchable(find_structure(circuit)):
            yield _beside_count(name, circuit, events, flips, 0.5)


def _beside_count(
    case: str,
    model: stim.Circuit,
    events: Any,
    flips: np.ndarray,
    effort: float,
    decoder: str = "matching",
) -> Row:
    rates = estimate(model, events)
    count = failures(predict(rates, events, decoder=decoder), flips)
    return _predicted(case, rates, effort, decoder) | _reference(count.rate, count.low, count.high)


def _reference(value: Any, low: Any, high: Any) -> Row:
    return {"reference": float(value), "reference_low": float(low), "reference_high": float(high)}


def _predicted(case: str, rates: Rates, effort: float, decoder: str = "matching") -> Row:
    result = budget(rates, decoder=decoder, effort=effort)
    interval = (result[key] for key in ("logical_error_rate", "low", "high"))
    leakage = next(x for x in result["kinds"] if x["kind"] == "leakage")
    details = {"warned": bool(result["warnings"]), "lower_bound": result["lower_bound"]}
    details |= {"leakage": leakage["share"], "leakage_stderr": leakage["share_stderr"]}
    return row(case, "logical error rate", *interval, **details)
