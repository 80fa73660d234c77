"""Simulated histories with their truth: edges that drift, or qubits and gates that do."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import stim

from driftdem.events.record import Events
from driftdem.leakage.views import decoder_rates
from driftdem.rates.table import Rates, Table, guess_ends
from driftdem.simulate.circuits import codes
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.locations import Location, split
from driftdem.simulate.circuits.spec import Experiment, Leakage
from driftdem.simulate.library import PRIOR_ERROR, memory
from driftdem.simulate.logical.blocks import Model
from driftdem.simulate.logical.outcomes import block_model, model_sampler
from driftdem.simulate.sampling import Sampler, circuit_sampler, sample, stim_seed
from driftdem.simulate.signals.spec import Constant, Term
from driftdem.simulate.truth import prior_structure, true_rates
from driftdem.structure.find import find_structure
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites
from driftdem.suite.shapes import CYCLES, Shape, random_sine


@dataclass(frozen=True)
class History:
    """An estimator is given `structure` and `events`. The rest is for scoring it."""

    structure: Structure
    events: Events
    truth: Rates  # of the edges that Eqs. 1-2 estimate
    block: int  # cycles
    true_model: Model
    mean_model: Model
    sampler: Sampler
    experiment: Experiment | None = None  # if stim sampled it


@cache
def memory_graph(distance: int, **noise: float) -> Structure:
    """The matching graph of the Z stabilizers of stim's rotated Z memory."""
    circuit = memory(distance, CYCLES, noise)
    places = [line.strip().split(",")[:2] for line in str(circuit).splitlines()]
    first_cycle = [place for place in places if place[0].startswith("DETECTOR")]
    kept = first_cycle[: (distance**2 - 1) // 2]
    lines = (
        line
        for line, place in zip(str(circuit).splitlines(), places, strict=True)
        if place in kept or not place[0].startswith("DETECTOR")
    )
    return find_structure(stim.Circuit("\n".join(lines)))


def drifting_edges(
    graph: Structure, shape: Shape, depth: float, block: int, rng: np.random.Generator
) -> History:
    """Each class of edge fires independently, with p0 (1 + depth s(t)) and its own s(t)."""
    k = graph.bulk
    p = (graph.prior[:k] * (1 + depth * np.column_stack([shape(rng) for _ in range(k)]))).clip(
        0, 0.5
    )
    truth = _rates(graph, np.append(np.arange(CYCLES), graph.cycles), p)
    mean = _rates(graph, np.array([0, graph.cycles]), p.mean(axis=0, keepdims=True))
    # An edge of the first or last cycle is the same edge as in the bulk, and is as wrong.
    factors = rng.lognormal(0, PRIOR_ERROR, len(graph.classes))[Sites(graph).kinds]
    guess = tuple(
        c._replace(prior=c.prior * f) for c, f in zip(graph.classes, factors, strict=True)
    )
    true_model = blocks_of(truth, block)
    return History(
        replace(graph, classes=guess),
        _sample_edges(truth, rng),
        truth,
        block,
        true_model,
        blocks_of(mean, block),
        model_sampler(true_model),
    )


def drifting_circuit(
    distance: int,
    level: float,
    depth: float,
    block: int,
    rng: np.random.Generator,
    leakage: dict[str, Leakage] | None = None,
) -> History:
    """Every qubit and every gate of a surface code has its own sine. Stim samples the circuit."""
    still = Experiment(
        code="surface",
        distance=distance,
        stabilizers="both",
        noise_model="full",
        cycles=CYCLES,
        hold=10,
        leakage=leakage or {},
        noise={"all": [Constant(value=level)]},
    )
    locations = split(codes.memory_circuit(still), codes.layout(still).names)
    noise: dict[str, list[Term]] = {
        name: [Constant(value=level), random_sine(rng, depth * level)]
        for name in dict.fromkeys(
            location.member for location in locations if isinstance(location, Location)
        )
    }
    experiment = still.model_copy(update={"noise": noise})
    drifting = Drifting(experiment)
    return History(
        prior_structure(experiment),
        sample(experiment, stim_seed(rng))[0],
        true_rates(experiment, pairs_only=True),
        block,
        block_model(drifting, block, "true"),
        block_model(drifting, block, "static"),
        circuit_sampler(drifting, block),
        experiment,
    )


def blocks_of(rates: Rates, cycles: int) -> Model:
    """The decoder's model of shorter memory experiments, from rates over the suite's cycles."""
    rates = decoder_rates(rates)
    return lambda start: rates.block(start, rates.structure.cycles - CYCLES + cycles).snapshot()


def _rates(graph: Structure, edges: np.ndarray, p: np.ndarray) -> Rates:
    return Rates(graph, "rounds", edges, Table(p, np.zeros_like(p)), guess_ends(graph, p))


def _sample_edges(truth: Rates, rng: np.random.Generator) -> Events:
    """One shot in which every edge fires independently."""
    s, runs, bulk, ends = truth.snapshot()
    p = np.append(np.repeat(bulk, runs, axis=0).T, ends)
    flipped = s.mechanisms.detectors[rng.random(len(p)) < p]
    events = np.bincount(flipped[flipped >= 0], minlength=s.num_detectors) % 2 > 0
    return Events.from_array(events[None], s.num_detectors)
