"""Stated probabilities of failure against counted failures: docs/decoding.md."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from scipy import sparse

from driftdem.decoding.matching import unpacked
from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import failed_shots, wilson
from driftdem.dem.graph import Graph, matching_of
from driftdem.estimation.estimate import estimate
from driftdem.leakage.views import decoder_rates
from driftdem.rates.table import Rates
from driftdem.simulate.library import memory, record
from driftdem.validation.records import Dataset, datasets
from driftdem.validation.results import Row, proportion, row, write

_SHOTS = 200_000  # the most that is read of a record
_LEFT_OUT = "campaign", "ibm_sherbrooke_r1"  # more runs of the same chip; and sorted shots


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    runs = (
        x for x in datasets(None if quick else data, _SHOTS) if not x.name.startswith(_LEFT_OUT)
    )
    write(out / "confidence.csv", simulated(quick), (r for x in runs for r in recorded(x)))


def simulated(quick: bool) -> Iterator[Row]:
    """Records that need raised noise, heralds or blocks, each decoded with rates fitted to it."""
    cases = {"heralded erasure, d = 3": (_with_erasure(memory(3, 5, 0.002), 0.08), 50_000)}
    if not quick:
        repetition = memory(5, 2000, 0.004, code="repetition_code:memory")
        cases |= {
            "p = 0.0005, d = 3": (memory(3, 5, 0.0005), 500_000),
            "500 rounds, d = 3": (memory(3, 500, 0.0008), 8000),
            "2,000 rounds, repetition code": (repetition, 8000),
        }
    for case, (circuit, shots) in cases.items():
        events, flips = record([(circuit, 1000 if quick else shots)])
        rates = estimate(circuit, events, method="static" if quick else "auto")
        predicted, stated = predict(rates, events, return_confidence=True)
        yield from _calibration(case, "matching", stated, failed_shots(predicted, flips))


def recorded(run: Dataset, decoders: tuple[str, ...] = BUILT_IN) -> Iterator[Row]:
    """Each decoder's confidence, and post-selection on the complementary gap beside it."""
    rates = estimate(run.circuit, run.events)
    for decoder in decoders:
        predicted, stated = predict(rates, run.events, decoder=decoder, return_confidence=True)
        yield from _calibration(run.name, decoder, stated, failed_shots(predicted, run.flips))
    found = _complementary_gap(
        rates, unpacked(run.events.block(0, len(run.flips)), run.events.num_detectors)
    )
    if found is not None:
        predicted, gap = found
        failed = failed_shots(predicted, run.flips)[_surest_first(-gap)]
        yield proportion(run.name, "better half", failed[: len(gap) // 2], decoder="matching's gap")


def _calibration(case: str, decoder: str, stated: np.ndarray, failed: np.ndarray) -> Iterator[Row]:
    order = _surest_first(stated)
    yield proportion(case, "all shots", failed, decoder=decoder, stated=stated.mean())
    yield proportion(case, "better half", failed[order[: len(order) // 2]], decoder=decoder)
    gaps = []
    for k, shots in enumerate(np.array_split(order, 5), 1):
        mean = stated[shots].mean()
        yield proportion(case, f"fifth {k}", failed[shots], decoder=decoder, stated=mean)
        bounds = wilson(failed[shots].sum(), len(shots))
        gaps.append(mean - np.array([failed[shots].mean(), *bounds[::-1]]))
    worst = max(gaps, key=lambda gap: abs(gap[0]))
    yield row(case, "stated less counted, worst fifth", *worst, decoder=decoder)


def _surest_first(stated: np.ndarray) -> np.ndarray:
    return np.lexsort((np.random.default_rng(0).random(len(stated)), stated))


def _complementary_gap(rates: Rates, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Matching's prediction at the mean rates, and how much more the other logical class weighs.

    None unless there is one observable, which only boundary edges flip.
    """
    graph = Graph(rates.structure)
    if graph.faults.shape[0] > 1 or (graph.low != graph.high)[graph.faults.toarray()[0] > 0].any():
        return None
    checks = sparse.vstack([graph.checks, graph.faults], "csc")
    matching = matching_of(checks, graph.weights(decoder_rates(rates).snapshot()), graph.faults)
    bits = bits[:, rates.structure.as_given(np.arange(graph.num_detectors))] * graph.relevant
    kept, flipped = (
        matching.decode_batch(np.insert(bits, bits.shape[1], flip, axis=1), return_weights=True)[1]
        for flip in (0, 1)
    )
    return flipped < kept, abs(flipped - kept)


def _with_erasure(circuit: stim.Circuit, p: float) -> stim.Circuit:
    """A memory circuit whose data qubits are erased before each round, with a herald for each."""
    steps = list(circuit.flattened())
    data = next(step for step in steps if step.name == "M").targets_copy()
    erased = stim.Circuit()
    results: list[int] = []  # where each of the circuit's measurements comes among the heralds
    for step in steps:
        before = erased.num_measurements
        if step.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(results[t.value] - before) for t in step.targets_copy()]
            erased.append(step.name, targets, step.gate_args_copy())
            continue
        erased.append(step)
        results += range(before, erased.num_measurements)
        if step.name == "DEPOLARIZE1" and step.targets_copy() == data:
            for qubit in data:
                erased += stim.Circuit(f"HERALDED_ERASE({p}) {qubit.value}\nDETECTOR rec[-1]")
    return erased
