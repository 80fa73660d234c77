import numpy as np
import pytest

from driftdem.correlators import timeline as timeline_module
from driftdem.correlators.counts import closure_of, count
from driftdem.correlators.subsets import closure
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.find import find_structure
from driftdem.structure.model import padded
from driftdem.structure.sites import Sites


def reference(frames, events, edges):
    """The plain implementation: one boolean at a time."""
    odd = np.zeros((len(edges) - 1, len(closure_of(frames).subsets)), int)
    for time in frames.times(len(events)):
        if frames.axis == "shots":
            frame = events[time : time + 1]
        else:
            frame = events[:, frames.first_bit + (time - frames.first) * frames.width :]
        subsets = closure_of(frames).subsets
        parity = (frame[:, subsets] & (subsets >= 0)).sum(axis=2) % 2
        odd[np.searchsorted(edges, time, side="right") - 1] += parity.sum(axis=0)
    return odd


@pytest.mark.parametrize("seed", range(10))
def test_packed_counts_equal_the_plain_reference(memory, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    axis = ["shots", "rounds"][seed % 2]
    long = int(rng.integers(100, 20_000 if seed < 4 else 700))
    rounds, shots = (int(rng.integers(5, 12)), long) if axis == "shots" else (long, seed // 3 + 1)
    code = "repetition_code:memory" if seed < 6 else "surface_code:rotated_memory_z"
    s = find_structure(
        memory(code, distance=int(rng.integers(3, 9)) if seed < 6 else 3, rounds=rounds)
    )
    events = rng.random((shots, s.num_detectors)) < 0.3
    monkeypatch.setattr(timeline_module, "_CHUNK_BYTES", int(rng.choice([97, 1 << 24])))
    counts = count(s, events, axis, int(rng.choice([1, 7, 64, 1000, 9000])))
    assert np.array_equal(counts.odd, reference(Timeline(s, axis), events, counts.edges))


def test_files_and_arrays_in_any_pieces_count_alike(memory, tmp_path):
    circuit = memory("repetition_code:memory", rounds=4)
    s = find_structure(circuit)
    packed = circuit.compile_detector_sampler(seed=0).sample(500, bit_packed=True)
    (tmp_path / "a.b8").write_bytes((packed[:123] | [0, 0b11111100]).astype(np.uint8).tobytes())
    runs = [Events.from_b8(tmp_path / "a.b8", 10), Events.from_array(packed[123:], 10)]
    joined = Events.concatenate(runs)
    assert np.array_equal(joined.block(0, 500), packed)
    assert np.array_equal(count(s, joined, "shots", 50).odd, count(s, packed, "shots", 50).odd)


def test_activity_is_detections_by_site_and_coincidences_by_edge(memory):
    s = find_structure(memory().detector_error_model(decompose_errors=True))
    events = np.random.default_rng(0).random((300, s.num_detectors)) < 0.3
    activity, sites = count(s, events, "shots", 300).activity, Sites(s)
    totals = activity.counts.sum(axis=0)
    by_site = np.bincount([sites.of(d) for d in range(s.num_detectors)], events.sum(axis=0))
    pairs = [row[:2] for row in s.mechanisms.detectors if (row >= 0).sum() == 2]
    assert np.array_equal(totals[: len(sites)], by_site)
    edges = slice(len(sites), -5 * len(sites))  # at distance 3 every site is on the boundary
    assert totals[edges].sum() == sum(events[:, pair].all(axis=1).sum() for pair in pairs)
    assert activity.copies[edges].sum() == len(pairs)
    site = sites.of(np.arange(s.num_detectors))
    outer = [np.flatnonzero(site == k)[[0, 1, -1]] for k in range(len(sites))]
    own, distant = totals[edges.stop : -2 * len(sites)], totals[-2 * len(sites) : -len(sites)]
    assert np.array_equal(own, events[:, np.ravel(outer)].sum(axis=0))
    rounds = [events[:, site == k] for k in range(len(sites))]
    assert np.array_equal(distant, [(x[:, 2:] & x[:, :-2]).sum() for x in rounds])
    odd = [(events[:, site == k].sum(axis=1) % 2).sum() for k in range(len(sites))]
    assert np.array_equal(totals[-len(sites) :], odd)


@pytest.mark.parametrize("seed", range(5))
def test_exact_correlators_invert_to_the_exact_rates(seed):
    rng = np.random.default_rng(seed)
    sets = sorted({tuple(sorted(rng.choice(8, rng.integers(1, 7), False))) for _ in range(40)})
    a = rng.uniform(0, 0.1, len(sets))
    subsets, aggregate, supersets = closure(padded(sets), 8)
    w = [sum(x for m, x in zip(sets, a, strict=True) if len({*m} & {*s}) % 2) for s in subsets]
    assert np.linalg.solve(np.eye(len(sets)) + supersets, aggregate @ w) == pytest.approx(a)
