"""The decoders against each other, against published predictions, and without their short cuts."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from driftdem.decoding.belief import PLAUSIBLE, SWEEPS, belief
from driftdem.decoding.decoders import compiler
from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.predict import predict
from driftdem.decoding.reuse import spans
from driftdem.decoding.windows import WindowDecoder, cuts_of
from driftdem.dem.graph import Graph
from driftdem.estimation.estimate import estimate
from driftdem.events.record import Events
from driftdem.rates.table import Rates, Table
from driftdem.simulate.library import memory, sampled
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter
from driftdem.validation.records import datasets
from driftdem.validation.results import Row, compared, write

_STRONGEST = "belief_matching", "tensor_network_contraction"  # of the published decoders
_BINS, _PERIOD = 500, 100  # of the drifting record, in bins


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    size = 0.004 if quick else 1.0
    parts = choice(size), settings(size), windows(size), reuse(size)
    write(out / "decoders.csv", *parts, published(data) if data and not quick else ())


def choice(size: float) -> Iterator[Row]:
    model, events, flips = sampled(memory(5, 10, 0.004), 100_000 * size)
    ways = {name: compiler(model.structure, name)(model)(events) for name in BUILT_IN}
    yield from compared("choice", flips, ways)


def settings(size: float) -> Iterator[Row]:
    model, events, flips = sampled(memory(5, 5, 0.008), 30_000 * size)
    graph = Graph(model.structure)
    tried = [(n, PLAUSIBLE) for n in (SWEEPS, 2, 4, 16)] + [(SWEEPS, 0), (SWEEPS, 0.01)]
    ways = {
        f"{n} sweeps, edges from {least}": belief(graph, n, least)(model)(events)
        for n, least in tried
    }
    yield from compared("belief's settings", flips, ways)


def windows(size: float) -> Iterator[Row]:
    """Decoding in the shortest windows beside decoding whole. Jitter on the weights breaks ties."""
    for distance, rounds, p, shots in (3, 600, 0.001, 10_000), (5, 600, 0.003, 3000):
        prior, events, flips = sampled(memory(distance, rounds, p), shots * size)
        s = prior.structure
        model = Snapshot.constant(
            s, s.prior * np.random.default_rng(0).normal(1, 0.01, s.prior.size)
        )
        record, cuts = Events.from_array(events, s.num_detectors), cuts_of(model, spacing=1)
        for name in BUILT_IN:
            cut = WindowDecoder(model, cuts, name).decode(model, record, range(len(events)))
            ways = {"whole": compiler(s, name)(model)(events), f"{len(cuts[0].at)} cuts": cut}
            yield from compared(f"windows, d = {distance}, {name}", flips, ways)


def reuse(size: float) -> Iterator[Row]:
    """Rebuilding the decoder less often, where each mechanism follows a sine of 90% of its own."""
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
    ways = {f"{len(x) - 1} decoders": decoded(x) for x in plans}
    yield from compared("rebuilding", flips, ways)


def published(data: Path) -> Iterator[Row]:
    """Each run that comes with belief matching's predictions, and their sum."""
    flips, guesses = [], []
    for run in (run for run in datasets(data) if "belief_matching" in run.published):
        ways = {"belief": predict(estimate(run.circuit, run.events), run.events, decoder="belief")}
        ways |= {f"published {name}": run.published[name] for name in _STRONGEST}
        flips.append(run.flips)
        guesses.append(ways)
        yield from compared(run.name, run.flips, ways)
    if guesses:
        ways = {name: np.concatenate([x[name] for x in guesses]) for name in guesses[0]}
        yield from compared("all runs", np.concatenate(flips), ways)
