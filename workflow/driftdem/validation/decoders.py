"""The decoders against each other, against published predictions, and without their short cuts."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import stim

from driftdem.decoding.belief import SWEEPS, belief
from driftdem.decoding.cuts import cuts_of
from driftdem.decoding.decoders import BUILT_IN, compiler
from driftdem.decoding.matching import packed
from driftdem.decoding.posterior import PLAUSIBLE
from driftdem.decoding.predict import predict
from driftdem.decoding.reuse import spans
from driftdem.decoding.statistics import Z95, wilson
from driftdem.decoding.windows import WindowDecoder
from driftdem.dem.graph import Graph
from driftdem.errors import DataWarning
from driftdem.events.folder import experiment_folder
from driftdem.events.read import read_events
from driftdem.events.record import Events
from driftdem.rates.estimate import estimate
from driftdem.rates.table import Rates, Table
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter
from driftdem.validation.budget import memory

Row = dict[str, Any]
Ways = dict[str, Callable[[], np.ndarray]]  # each gives packed predictions of the same shots

_PUBLISHED = "obs_flips_predicted_by_"
_BINS, _PERIOD = 500, 100  # of the drifting record, in bins


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    size = 0.004 if quick else 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        parts = [choice(size), settings(size), windows(size), reuse(size)]
        rows = [row for part in parts for row in part]
        rows += published(data) if data and not quick else []
    pd.DataFrame(rows).to_csv(out / "decoders.csv", index=False, float_format="%.4g")


def compared(case: str, flips: np.ndarray, ways: Ways) -> Iterator[Row]:
    """Failures of each way; and their excess over the first's, with its paired 95% margin."""
    first = None
    for name, way in ways.items():
        start = time.process_time()
        wrong = (way() != flips).any(axis=1)
        cost = (time.process_time() - start) / len(flips)
        first = wrong if first is None else first
        low, high = (round(float(x) * len(flips)) for x in wilson(wrong.sum(), len(flips)))
        row = {"case": case, "way": name, "shots": len(flips), "failures": wrong.sum()}
        row |= {"low": low, "high": high, "excess": wrong.sum() - first.sum()}
        yield row | {"margin": round(Z95 * (wrong != first).sum() ** 0.5), "us": 1e6 * cost}


def sampled(circuit: stim.Circuit, shots: float) -> tuple[Snapshot, np.ndarray, np.ndarray]:
    """The circuit's own model, and packed events and flips."""
    s, sampler = find_structure(circuit), circuit.compile_detector_sampler(seed=0)
    events, flips = sampler.sample(int(shots), separate_observables=True, bit_packed=True)
    return Snapshot.constant(s, s.prior), events, flips


def choice(size: float) -> Iterator[Row]:
    model, events, flips = sampled(memory(5, 10, 0.004), 100_000 * size)
    ways: Ways = {}
    for name in BUILT_IN:
        decode = compiler(model.structure, name)(model)
        decode(events[:1])  # finishes the graph, and loads the kernels
        ways[name] = partial(decode, events)
    yield from compared("choice", flips, ways)


def settings(size: float) -> Iterator[Row]:
    model, events, flips = sampled(memory(5, 5, 0.008), 30_000 * size)
    graph = Graph(model.structure)
    tried = [(n, PLAUSIBLE) for n in (SWEEPS, 2, 4, 16)] + [(SWEEPS, 0), (SWEEPS, 0.01)]
    ways: Ways = {
        f"{n} sweeps, edges from {least}": partial(belief(graph, n, least)(model), events)
        for n, least in tried
    }
    yield from compared("belief's settings", flips, ways)


def windows(size: float) -> Iterator[Row]:
    """With cuts as close as they ever come, and weights jittered so that matchings do not tie."""
    for distance, rounds, p, shots in (3, 600, 0.001, 10_000), (5, 600, 0.003, 3000):
        prior, events, flips = sampled(memory(distance, rounds, p), shots * size)
        s = prior.structure
        model = Snapshot.constant(
            s, s.prior * np.random.default_rng(0).normal(1, 0.01, s.prior.size)
        )
        record, cuts = Events.from_array(events, s.num_detectors), cuts_of(model, segment=1)
        for name in BUILT_IN:
            cut = partial(
                WindowDecoder(model, cuts, name).decode, model, record, range(len(events))
            )
            ways: Ways = {"whole": partial(compiler(s, name)(model), events)}
            ways[f"{len(cuts[0].at)} cuts"] = cut
            yield from compared(f"windows, d = {distance}, {name}", flips, ways)


def reuse(size: float) -> Iterator[Row]:
    """Every class of mechanism follows a sine of 90%, with a phase of its own."""
    s, bins = find_structure(memory(5, 5, 0.005)), max(int(_BINS * size), 2)
    phases = np.random.default_rng(0).random(len(s.prior))
    p = s.prior * (1 + 0.9 * np.sin(2 * np.pi * (np.arange(bins)[:, None] / _PERIOD + phases)))
    rates = Rates(s, "shots", 200 * np.arange(bins + 1), Table(p, 0 * p), np.zeros((0, 2)))
    writer, compile = DemWriter(s), compiler(s, "correlated")
    dems = (writer.dem(Snapshot.constant(s, row)) for row in p)
    drawn = [dem.compile_sampler(seed=k).sample(200, bit_packed=True) for k, dem in enumerate(dems)]
    events, flips = (np.concatenate([part[k] for part in drawn]) for k in (0, 1))

    def decoded(bounds: list[int]) -> np.ndarray:
        parts = (compile(rates.average(a, b))(events[a:b]) for a, b in pairwise(bounds))
        return np.concatenate(list(parts))

    plans = rates.edges.tolist(), spans(rates), [0, len(events)]
    ways: Ways = {f"{len(x) - 1} decoders": partial(decoded, x) for x in plans}
    yield from compared("rebuilding", flips, ways)


def published(data: Path) -> Iterator[Row]:
    """Each run that comes with belief matching's predictions, and their sum."""
    totals: dict[str, list[np.ndarray]] = {}
    for path in sorted(data.rglob(f"{_PUBLISHED}belief_matching.01")):
        circuit = stim.Circuit.from_file(experiment_folder(path.parent).circuit)
        record = read_events(path.parent, circuit)
        rates, flips = estimate(circuit, record.events), np.asarray(record.flips())
        guesses = {"belief": predict(rates, record.events, decoder="belief")}
        for name in "belief_matching", "tensor_network_contraction":
            guesses[f"published {name}"] = stim.read_shot_data_file(
                path=path.with_name(f"{_PUBLISHED}{name}.01"), format="01", num_observables=1
            )
        for name, guess in guesses.items():
            totals.setdefault(name, []).append(guess ^ flips)
        yield from _counted(path.parent.name, {k: v[-1] for k, v in totals.items()})
    if totals:
        yield from _counted("all runs", {k: np.concatenate(v) for k, v in totals.items()})


def _counted(case: str, wrong: dict[str, np.ndarray]) -> Iterator[Row]:
    ways: Ways = {name: partial(packed, bits) for name, bits in wrong.items()}
    for row in compared(case, np.zeros((len(wrong["belief"]), 1), np.uint8), ways):
        yield row | {"us": None}
