"""Logical benchmarks against stim and PyMatching used directly."""

import pyarrow as pa
import pymatching
import pytest

from driftdem.decoding.comparison import summarise, tally
from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.outcomes import Memories
from driftdem.simulate.logical.protocol import Protocol, check_protocol
from driftdem.simulate.truth import true_rates


def wave(level, phase):
    return [level, {"kind": "sine", "amplitude": 0.9 * level, "period": 1000, "phase": phase}]


UNEVEN = {"all": wave(0.06, 0), "d2": wave(0.06, 2), "d3": wave(0.06, 4)}
EXPERIMENT = Experiment(code="repetition", cycles=2000, noise=UNEVEN)
TRUE = {"true": "true"}
RESOLVED = Protocol(cycles=10, shots=20_003, blocks=10, stop=1000, jitter=0.01)


def summary(experiment, protocol, **models):
    """Each model is scored apart."""
    tables = {}
    for name, model in {**TRUE, **models}.items():
        tables |= Memories(experiment, protocol).outcomes({name: model}, 3)
    return summarise(tally(tables)).set_index("model")


@pytest.mark.parametrize("decoder", ["matching", "correlated"])
@pytest.mark.parametrize("axis", ["rounds", "shots"])
def test_the_true_model_fails_as_often_as_stims_own(axis, decoder):
    size = {"cycles": 2000} if axis == "rounds" else {"cycles": 6, "shots": 2000}
    experiment = Experiment(
        code="surface", stabilizers="both", noise_model="circuit", axis=axis, **size,
        noise=UNEVEN, scale={"all": 0.15},
    )  # fmt: skip
    protocol = Protocol(cycles=6, shots=30_000, start=250)
    found = tally(Memories(experiment, protocol, decoder=decoder).outcomes(TRUE, 0))

    circuit = Drifting(experiment).circuit(250, 6)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        30_000, separate_observables=True
    )
    correlated = {"enable_correlations": decoder == "correlated"}
    dem = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(dem, **correlated)
    expected = (matching.decode_batch(events, **correlated) != flips).sum()
    assert found["errors"].sum() == pytest.approx(expected, abs=4 * (2 * expected) ** 0.5)


def test_models_scored_apart_meet_the_same_shots_and_jitter():
    rows = summary(
        EXPERIMENT,
        RESOLVED,
        static="static",
        same=true_rates(EXPERIMENT),
        mean=true_rates(Experiment(code="repetition", cycles=2000, noise={"all": 0.06})),
    )
    assert (rows["shots"] == 20_003).all()
    assert rows["both"]["same"] == rows["errors"]["same"] == rows["errors"]["true"]
    assert rows["errors"]["mean"] == rows["errors"]["static"]
    assert rows["delta_low"]["static"] > 0.2


def test_jitter_makes_uniform_drift_the_tie_that_it_is():
    uniform = Experiment(code="repetition", cycles=2000, noise={"all": wave(0.1, 0)})
    row = summary(uniform, RESOLVED, static="static").loc["static"]
    assert row["both"] > 0.9 * row["errors"] and row["delta_low"] < 0 < row["delta_high"]


def test_shards_join_to_the_same_table():
    shards = (Memories(EXPERIMENT, RESOLVED, shard=i, shards=12) for i in range(12))
    parts = [shard.outcomes(TRUE, 3)["true"] for shard in shards]
    together = Memories(EXPERIMENT, RESOLVED).outcomes({"static": "static", **TRUE}, 3)
    assert pa.concat_tables(parts).equals(together["true"])


def test_a_model_predicts_the_failures_of_its_own_noise():
    quiet = EXPERIMENT.model_copy(update={"scale": {"all": 0.5}})
    tables = {
        **Memories(quiet, RESOLVED).outcomes(TRUE, 0),
        "predicted": Memories(EXPERIMENT, RESOLVED).predicted(true_rates(quiet), 1),
    }
    row = summarise(tally(tables)).iloc[1]
    assert not row["paired"] and row["ratio"] == pytest.approx(1, abs=0.25)


def test_the_printed_protocol_saturates():
    assert summary(EXPERIMENT, Protocol(cycles=1000, shots=500))["saturated"].all()
    assert not summary(EXPERIMENT, RESOLVED)["saturated"].any()


@pytest.mark.parametrize(
    ("change", "key"),
    [({"stop": 2001}, "stop"), ({"start": 995}, "start"), ({"cycles": 2}, "cycles")],
)
def test_a_protocol_that_does_not_fit_is_refused(change, key):
    with pytest.raises(InputError, match=f"^{key}:"):
        check_protocol(EXPERIMENT, RESOLVED.model_copy(update=change))


@pytest.mark.parametrize("form", ["varying order", "several loops"])
def test_a_users_awkward_circuit_fails_as_stims_own(memory, shuffled, surgery, tmp_path, form):
    circuit = shuffled(memory(rounds=12)) if form == "varying order" else surgery([6, 6, 6])
    circuit.to_file(tmp_path / "circuit.stim")
    experiment = Experiment(circuit=tmp_path / "circuit.stim", axis="shots", shots=100)
    memories = Memories(experiment, Protocol(shots=10_000, jitter=0.01))
    own = memories.predicted(true_rates(experiment), 0)
    found = tally(memories.outcomes(TRUE, 0) | {"own": own})["errors"].tolist()

    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(10_000, separate_observables=True)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    expected = (matching.decode_batch(events) != flips).sum()
    assert found == pytest.approx([expected] * 2, abs=4 * (2 * expected) ** 0.5)
