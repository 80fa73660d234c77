"""Each piece of work beside its baseline, with a check that the two give the same answer."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pymatching
from scipy import sparse

from benchmark import baselines
from benchmark.measure import cpu_time, race, run
from benchmark.records import Records, surface_code
from driftdem.correlators.counts import closure_of, count
from driftdem.correlators.parities import count_parities
from driftdem.correlators.timeline import Timeline
from driftdem.decoding.predict import predict
from driftdem.dem.graph import Graph
from driftdem.estimation.estimate import estimate
from driftdem.events.record import Events
from driftdem.rates.file import load_rates
from driftdem.rates.table import Rates
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample
from driftdem.simulate.signals.spec import Constant, Sine
from driftdem.simulate.truth import true_rates
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.find import find_structure
from driftdem.structure.project import project
from driftdem.structure.snapshot import Snapshot
from driftdem.suite.cases import make_history
from driftdem.tracker.stream import Tracker
from driftdem.validation.results import Row
from driftdem.windows.sliding import sliding


def pairs(records: Records) -> Iterator[Row]:
    shots = 10**5
    path = records.shots(shots).events
    timeline = Timeline(project(find_structure(surface_code())), "shots")
    detectors, subsets = timeline.structure.num_detectors, closure_of(timeline).subsets
    two = subsets[:, 1] >= 0
    edges = np.array([0, shots])
    ours, odd = cpu_time(
        lambda: count_parities(timeline, Events.from_b8(path, detectors), subsets, edges)[0]
    )
    theirs, (singles, both) = cpu_time(lambda: baselines.pair_counts(path, detectors, subsets[two]))
    agrees = np.array_equal(odd[~two], singles) and np.array_equal(
        odd[two], singles[subsets[two]].sum(axis=1) - 2 * both
    )
    yield race("Pair correlators, 10^5 shots", ours, theirs, at_most=1 / 15, agrees=agrees)


def command(records: Records) -> Iterator[Row]:
    shots, out = 10**7, records.folder / "static.parquet"
    graph = project(find_structure(surface_code()))
    edges = graph.mechanisms.detectors[graph.mechanisms.detectors[:, 1] >= 0]
    for record in records.shots(10**5), records.shots(shots):  # the first fills Numba's cache
        ours = run("driftdem", "estimate", *record.flags(), "--method", "static", "--out", out)
    start = time.perf_counter()
    singles, both = baselines.pair_counts(record.events, graph.num_detectors, edges)
    expected = baselines.edge(
        singles[edges[:, 0]] / shots, singles[edges[:, 1]] / shots, both / shots
    )
    theirs = time.perf_counter() - start
    # We pool the copies of an edge in each cycle, so the two differ by the baseline's noise.
    agrees = abs(_edge_rates(load_rates(out), edges) - expected) < 8 * np.sqrt(expected / shots)
    yield race(
        "`estimate --method static`, 10^7 shots",
        ours.seconds,
        theirs,
        at_most=1 / 5,
        agrees=agrees.all(),
    )


def hyperedges(records: Records) -> Iterator[Row]:
    import correlation

    structure = find_structure(surface_code())
    events = Events.from_b8(records.shots(10**5).events, structure.num_detectors)
    bits = np.unpackbits(events.block(0, events.shots), axis=1, bitorder="little").view(bool)
    mechanisms = [frozenset(row) - {-1} for row in structure.mechanisms.detectors.tolist()]

    def fit() -> Rates:
        closure_of.cache_clear()
        return estimate(structure, events, method="static")

    fit()
    ours, rates = cpu_time(fit)
    theirs, result = cpu_time(lambda: correlation.cal_high_order_correlations(bits, mechanisms))
    owner, _, detectors = rates.columns.mechanisms
    each = [result.get(frozenset(row) - {-1}) for row in detectors.tolist()]
    expected = np.bincount(owner, each) / np.bincount(owner)
    # Hyperedges have one formula. The baseline averages each lighter mechanism over its clusters,
    # and leaves negative rates, so there the two agree within noise only.
    exact = (rates.structure.detectors[:, 2] >= 0) & (expected > rates.stderr[0])
    agrees = abs(rates.p[0] - expected) <= np.where(exact, 0.01, 5) * rates.stderr[0]
    yield race("All hyperedges, 10^5 shots", ours, theirs, at_most=1 / 50, agrees=agrees.all())


def windows(records: Records) -> Iterator[Row]:
    cycles, window, step = 10**7, 50_000, 2000
    path = records.history(cycles).events
    s = project(find_structure(surface_code(cycles)))
    two = s.detectors[: s.bulk, 1] >= 0
    edges = s.detectors[: s.bulk][two] - s.loop.origin

    def fit() -> Rates:
        return sliding(count(s, Events.from_b8(path, s.num_detectors), "rounds", step), window)

    fit()
    ours, rates = cpu_time(fit)
    times = np.arange(window + step, cycles - step, step)
    ends = times - s.cycle_of(s.loop.origin)
    theirs, expected = cpu_time(
        lambda: baselines.sliding_rates(path, s.loop.origin, s.loop.width, edges, ends, window)
    )
    found, stderr = (x[rates.row(times)][:, two] for x in (rates.p, rates.stderr))
    agrees = np.allclose(found[expected > stderr], expected[expected > stderr], rtol=1e-4, atol=0)
    yield race("Sliding windows, 10^7 cycles", ours, theirs, at_most=1 / 20, agrees=agrees)


def graph(records: Records) -> Iterator[Row]:
    experiment = Experiment(
        circuit=records.history(20_000).circuit,
        noise={"all": [Constant(value=1), Sine(amplitude=0.5, period=5000)]},
    )
    shot = sample(experiment, seed=0)[0].block(0, 1)

    def decoded(matching: pymatching.Matching) -> tuple[int, float]:
        # PyMatching finishes its graph at the first shot.
        _, weights = matching.decode_batch(shot, bit_packed_shots=True, return_weights=True)
        return matching.num_edges, weights[0]

    def periodic() -> tuple[int, float]:
        rates = true_rates(experiment, bin=1)
        edges = Graph(rates.structure)
        return decoded(edges.matching(edges.weights(rates.snapshot())))

    def unrolled() -> tuple[int, float]:
        dem = Drifting(experiment).circuit().detector_error_model(decompose_errors=True)
        return decoded(pymatching.Matching.from_detector_error_model(dem))

    ours, (size, weight) = cpu_time(periodic)
    theirs, (their_size, their_weight) = cpu_time(unrolled)
    # Stim writes part of some edges as two boundary edges, and we do not: the weights are near.
    agrees = size == their_size and abs(weight / their_weight - 1) < 0.005
    yield race(
        "Matching graph, 20,000 drifting cycles", ours, theirs, at_most=1 / 15, agrees=agrees
    )


def causal(records: Records) -> Iterator[Row]:
    for axis, rounds, shots in ("rounds", 20_000, 100), ("shots", 25, 10**5):
        circuit = surface_code(rounds)
        s = find_structure(circuit)
        packed = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
        edges = Graph(s)
        matching = edges.matching(edges.weights(Snapshot.constant(s, s.prior)))
        decode = partial(matching.decode_batch, bit_packed_shots=True)
        decode(packed[:1])  # finishes the graph, which is not decoding
        theirs, flips = cpu_time(partial(decode, packed))
        Tracker(s, axis=axis).update(_stream(packed[: shots // 10], axis))
        updating, asking = [], []
        for _ in range(3):
            tracker, stream = Tracker(s, axis=axis), _stream(packed, axis)
            start = time.process_time()
            tracker.update(stream)
            updating.append(time.process_time() - start)
            rates = tracker.rates()
            asking.append(time.process_time() - start)
        differ = (predict(rates, packed) != flips).mean() / rounds
        work = f"Causal tracking over {axis}, {shots:,} shots of {rounds:,} rounds"
        yield race(work, min(updating), theirs, at_most=1, agrees=differ < 4e-5)
        yield race(
            "The same, and then asking for the rates",
            min(asking),
            theirs,
            at_most=1,
            agrees=differ < 4e-5,
        )


def _stream(packed: np.ndarray, axis: str) -> np.ndarray:
    """Over rounds, the shots follow one another as one history."""
    return packed if axis == "shots" else np.unpackbits(packed, bitorder="little").view(bool)


def auto(records: Records) -> Iterator[Row]:
    history = make_history("B", seed=0)
    edges = Graph(history.structure)
    matching = edges.matching(edges.weights(history.truth.snapshot()))
    shot = history.events.block(0, 1)
    matching.decode_batch(shot, bit_packed_shots=True)  # finishes the graph, which is not decoding
    estimate(history.structure, history.events)
    ours, rates = cpu_time(lambda: estimate(history.structure, history.events))
    theirs, _ = cpu_time(lambda: matching.decode_batch(shot, bit_packed_shots=True))
    truth = history.truth.p
    error = rates.p[rates.row(history.truth.edges[:-1])] - truth
    agrees = (error**2).mean() < 0.25 * truth.var(axis=0).mean()
    yield race("`auto` on suite case B", ours, theirs, at_most=100, agrees=agrees)


def _edge_rates(rates: Rates, edges: np.ndarray) -> np.ndarray:
    """What Eq. 1 measures: for each pair, the joint rate of the mechanisms that flip both."""
    owner, _, detectors = rates.columns.mechanisms
    rows, columns = np.nonzero(detectors >= 0)
    flips = sparse.csr_array((np.ones(len(rows)), (rows, detectors[rows, columns])))
    joint = flips.T @ sparse.diags_array(attenuation(rates.p[0])[owner]) @ flips
    return probability(joint.toarray()[edges[:, 0], edges[:, 1]])
