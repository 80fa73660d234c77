import numpy as np
import pytest

from driftdem import DataWarning, InputError, Tracker, estimate, to_dem
from driftdem.errors import collected_warnings
from driftdem.events.record import Events
from driftdem.structure.find import find_structure
from driftdem.suite.cases import make_history
from driftdem.suite.score import coverage
from driftdem.tracker.causal import track

RECORDS = {"shots": (3, 6000), "rounds": (20_000, 1)}


@pytest.fixture(scope="module", params=RECORDS)
def record(request, memory):
    rounds, shots = RECORDS[request.param]
    events = memory(rounds=rounds, p=0.01).compile_detector_sampler(seed=0).sample(shots)
    return request.param, find_structure(memory(rounds=rounds, p=0.004)), events


def stream(axis, events):
    return events if axis == "shots" else events[0]


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_changing_the_future_changes_no_earlier_estimate(record):
    axis, s, events = record
    before = estimate(s, events, causal=True)
    now = before.edges[len(before.edges) // 2]  # the hardest case: a row starts just here
    changed = events.copy()
    if axis == "shots":
        changed[now:] ^= True
    else:
        changed[:, s.loop.origin + (now - s.cycle_of(s.loop.origin)) * s.loop.width :] ^= True
    after = estimate(s, changed, causal=True)
    times = np.arange(now + 1)
    for name in ("p", "stderr"):
        assert np.array_equal(
            getattr(before, name)[before.row(times)], getattr(after, name)[after.row(times)]
        )
    assert not np.array_equal(before.p[-1], after.p[-1])


@pytest.mark.parametrize("seed", range(3))
def test_chunk_sizes_and_a_restart_do_not_change_the_result(record, tmp_path, seed):
    axis, s, events = record
    items = stream(axis, events)
    whole, pieces = Tracker(s, axis=axis), Tracker(s, axis=axis)
    whole.update(items)
    cuts = np.sort([1, 1, 2, *np.random.default_rng(seed).integers(len(items), size=12)])
    for k, chunk in enumerate(np.split(items, cuts)):
        pieces.update(chunk)
        if k % 5 == 0:
            pieces.save(tmp_path / "state.parquet")
            pieces = Tracker.load(tmp_path / "state.parquet")
    assert pieces.time == whole.time
    assert pieces.dem() == whole.dem()


def test_the_stream_ends_where_the_batch_does_and_near_the_truth(record, memory):
    axis, s, events = record
    tracker = Tracker(s, axis=axis)
    tracker.update(stream(axis, events))
    now, batch = tracker.rates(), estimate(s, events, causal=True)
    assert now.p[0] == pytest.approx(batch.p[-1], rel=1e-6 if axis == "rounds" else 0.5)
    truth = find_structure(memory(rounds=RECORDS[axis][0], p=0.01)).prior[: now.p.shape[1]]
    assert np.median(abs(now.p[0] / truth - 1)) < 0.15
    assert tracker.dem().num_detectors == to_dem(batch).num_detectors == s.num_detectors


def test_the_state_does_not_grow(memory):
    circuit = memory(rounds=3)
    tracker, sizes = Tracker(circuit, axis="shots"), set()
    for seed in range(4):
        tracker.update(circuit.compile_detector_sampler(seed=seed).sample(2048))
        sizes.add(sum(a.nbytes for a in (*tracker._filter.arrays().values(), tracker._waiting)))
    assert len(sizes) == 1


def test_a_line_and_a_step_are_tracked_without_lag(memory, history):
    s = find_structure(memory("repetition_code:memory", distance=5, rounds=49_999, p=0.02))
    t = np.arange(50_000)
    p = np.tile(s.prior, (len(t), 1))
    line, step = np.argsort(-s.prior[: s.bulk] * (s.detectors[: s.bulk, 1] >= 0))[:2]
    p[:, line] *= 1 + 0.8 * np.sin(2 * np.pi * t / 4000)
    p[:, step] *= np.where(t < 35_000, 0.5, 2)
    rates = estimate(s, history(s, p, "rounds", seed=0), causal=True)
    late = t[20_000:]
    error = ((rates.p[rates.row(late)] - p[late, : s.bulk]) ** 2).mean(axis=0)
    assert (error[[line, step]] < 0.2 * p[late].var(axis=0)[[line, step]]).all()


def test_packed_bytes_are_refused_on_the_rounds_axis(memory):
    with pytest.raises(InputError, match="unpacked"):
        Tracker(memory(rounds=20), axis="rounds").update(np.array([3, 200], np.uint8))


def test_deep_troughs_do_not_unsettle_the_filters(memory, history):
    s = find_structure(memory(rounds=59_999))
    t = np.arange(60_000)
    p = np.outer(1 + 0.8 * np.sin(2 * np.pi * t / 7000), s.prior)
    rates = estimate(memory(rounds=59_999, p=0.01), history(s, p, "rounds", seed=0), causal=True)
    total, truth = rates.p[rates.row(t[20_000:])].sum(axis=1), p[20_000:, : s.bulk].sum(axis=1)
    assert np.mean((total - truth) ** 2) < 0.05 * truth.var()


def test_quiet_shots_are_tracked_through_a_step(memory):
    tracker = Tracker(memory(p=0.001), axis="shots")
    for p in 0.0005, 0.0015:
        tracker.update(memory(p=p).compile_detector_sampler(seed=0).sample(20_000))
        s = find_structure(memory(p=p))
        found, truth = tracker.rates().p[0], s.prior[s.mechanisms.owner]
        assert found.sum() == pytest.approx(truth.sum(), rel=0.1)
        assert abs(found - truth).sum() < 0.2 * truth.sum()


def test_a_stream_is_taken_in_the_order_of_the_users_detectors(memory, shuffled, symptoms):
    model, truth = (shuffled(memory(rounds=30, p=p)) for p in (0.002, 0.004))
    tracker = Tracker(model, axis="shots")
    tracker.update(truth.compile_detector_sampler(seed=0).sample(20_000))
    found, true = symptoms(tracker.dem()), symptoms(truth.detector_error_model())
    assert sum(abs(found[key] - p) for key, p in true.items()) < 0.25 * sum(true.values())
    with pytest.raises(InputError, match="varying order"):
        Tracker(model, axis="rounds")


@pytest.mark.parametrize(
    ("fault", "sign"), [(None, ""), ("dead", "dead"), ("inverted", "inverted"), ("stuck", "stuck")]
)
def test_a_readout_that_breaks_is_warned_of_until_it_recovers(memory, tmp_path, fault, sign):
    circuit = memory(rounds=6, p=0.003)
    results = circuit.compile_sampler(seed=0).sample(7000)
    readout = results[3000:5000, 1:48:8]  # a view of the ancilla at (2, 2)
    coin = np.random.default_rng(0).random(readout.shape) < 0.5
    readout[:] = {None: readout, "dead": coin, "inverted": ~readout, "stuck": False}[fault]
    convert = circuit.compile_m2d_converter().convert
    events = convert(measurements=results, append_observables=False)
    tracker = Tracker(circuit, axis="shots")
    for chunk in np.array_split(events[:5000], 7):
        tracker.update(chunk)
    tracker.save(tmp_path / "state.parquet")
    with collected_warnings() as during:
        Tracker.load(tmp_path / "state.parquet").dem()
    tracker.update(events[5000:])
    with collected_warnings() as after:
        tracker.rates()
    with collected_warnings() as whole:
        track(find_structure(circuit), Events.from_array(events, 48), "shots")
    assert (len(during), len(after), len(whole)) == ((1, 0, 1) if fault else (0, 0, 0))
    assert all(sign in str(w) and "at (2, 2) " in str(w) for w in during + whole)


def test_a_readout_that_dies_in_a_long_run_is_warned_of(memory):
    circuit = memory(rounds=3000, p=0.003)
    bits = circuit.compile_detector_sampler(seed=0).sample(1)[0]
    bits[16_005::8] = np.random.default_rng(0).random(len(bits[16_005::8])) < 0.5
    tracker = Tracker(circuit, axis="rounds")
    tracker.update(bits)
    with pytest.warns(DataWarning, match=r"at \(2, 2\) fire about half"):
        assert tracker.rates().info["warning_kinds"] == ["detector"]


def test_intervals_cover_when_the_gates_of_a_circuit_drift_apart():
    history = make_history("circuit_d3", seed=1)
    found = coverage(history, track(history.structure, history.events, "rounds"))
    assert 0.9 < found["second half"] < 0.99
