"""The tasks of a scenario at one point of its sweep: events, estimates and logical failures."""

from typing import Any

from driftdem.decoding.names import BUILT_IN
from driftdem.events.folder import experiment_folder
from driftdem.pipeline.config.estimators import Auto, Estimator
from driftdem.pipeline.config.model import Benchmark, Recording, Scenario
from driftdem.pipeline.planner.tasks import Tasks
from driftdem.pipeline.store.task import Task, seed_of
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment

# Entries of failures, each with its estimator's name, or None for the true and static models.
Failures = list[tuple[str | None, Task]]

# The modules of `auto` and of its causal form, which `estimate` imports by name.
AUTO: tuple[str, ...] = ("driftdem.fit.fit", "driftdem.tracker.causal")
# Detector outcomes in one job, unless the config sets the number of shards.
_SAMPLED_PER_SHARD = 2**31
_DECODED_PER_SHARD = 2**29
# What may be behind a decoder that is loaded by name.
_DECODER_PACKAGES = (
    "sinter",
    "chromobius",
    "fusion_blossom",
    "ldpc",
    "mwpf",
    "stimbposd",
    "tesseract_decoder",
)


def events_of(tasks: Tasks, scenario: Scenario) -> list[Task]:
    """The shards of the scenario's detection events."""
    if scenario.record is not None:
        return [_record(tasks, scenario.record)]
    experiment = scenario.simulate
    assert experiment is not None
    seeds = _seeds("sample", experiment, scenario)
    size = experiment.shots * _detectors(experiment, None)
    shards = scenario.shards or min(-(-size // _SAMPLED_PER_SHARD), experiment.shots)
    return [
        tasks.add("sample", experiment=experiment, seeds=seeds, shard=shard, shards=shards)
        for shard in range(shards)
    ]


def rates_of(tasks: Tasks, scenario: Scenario, events: list[Task], estimator: Estimator) -> Task:
    origin = scenario.simulate or scenario.record
    options = {**estimator.model_dump(), "axis": origin and origin.axis}
    # Shots that look sorted are estimated without time: by `auto` itself, or else by `static`.
    if isinstance(estimator, Auto):
        uses = AUTO if estimator.causal else AUTO[:1]
    else:
        uses = tuple(f"driftdem.windows.{method}" for method in (estimator.method, "static"))
        options["bin"] = scenario.bin
    return tasks.add("estimate", uses, events=events, trials=scenario.trials, options=options)


def benchmarks_of(
    tasks: Tasks, scenario: Scenario, events: list[Task], rates: dict[str, Task]
) -> list[tuple[str, Any, Failures]]:
    """Each benchmark's name, settings and failures. A record has one for each decoder."""
    if scenario.record is None:
        return [(n, b, _logical(tasks, scenario, b, rates)) for n, b in scenario.logical.items()]
    if not is_decoded(scenario):
        return []
    found = []
    for decoder in dict.fromkeys(scenario.record.decoders):
        failures: Failures = []
        for name, task in rates.items():
            decoded = tasks.add(
                "decode",
                _packages(decoder),
                record=events[0],
                rates=task,
                decoder=decoder,
                shot=scenario.shot,
                reference=failures[0][1] if failures else None,
            )
            failures.append((name, decoded))
        found.append((decoder, {"decoder": decoder}, failures))
    return found


def is_decoded(scenario: Scenario) -> bool:
    """Whether the scenario is a record with true flips, an estimate and a decoder."""
    record = scenario.record
    if not (record and record.decoders and scenario.estimators):
        return False
    folders = [experiment_folder(folder) for folder in record.folder]
    in_folders = folders and all(f.observables or f.measurements for f in folders)
    return bool(record.flips or record.flips_appended or record.measurements or in_folders)


def _record(tasks: Tasks, record: Recording) -> Task:
    circuit = record.circuit
    if not circuit and not record.dem:
        circuit = experiment_folder(record.folder[0]).circuit
    options = {
        "format": record.format,
        "appended_observables": record.flips_appended,
        "measurements": bool(record.measurements),
        "sweep": record.sweep_bits,
        "sweep_format": record.sweep_bits_format,
        "observables": record.flips,
        "observables_format": record.flips_format,
    }
    paths = record.folder or record.events or record.measurements
    return tasks.add("record", circuit=circuit, dem=record.dem, paths=paths, options=options)


def _logical(
    tasks: Tasks, scenario: Scenario, benchmark: Benchmark, rates: dict[str, Task]
) -> Failures:
    experiment = scenario.simulate
    assert experiment is not None
    protocol = benchmark.model_dump(exclude={"decoder", "predicted", "shards"})
    size = scenario.trials * benchmark.shots * _detectors(experiment, benchmark.cycles)
    shards = benchmark.shards or min(-(-size // _DECODED_PER_SHARD), benchmark.shots)
    seeds = _seeds("logical", experiment, scenario, protocol)
    uses = _packages(benchmark.decoder)
    failures: Failures = []
    for shard in range(shards):
        shared: dict[str, Any] = {"experiment": experiment, "protocol": protocol, "seeds": seeds}
        shared |= {"decoder": benchmark.decoder, "shard": shard, "shards": shards}
        reference = tasks.add("logical", uses, **shared)
        failures.append((None, reference))
        shared |= {"reference": reference, "predicted": benchmark.predicted}
        failures += [(n, tasks.add("logical", uses, **shared, rates=r)) for n, r in rates.items()]
    return failures


def _seeds(purpose: str, experiment: Experiment, scenario: Scenario, *more: Any) -> list[int]:
    """One for each trial. Faults that a simulation lacks do not count, as in release 1."""
    absent = {key for key in ("leakage", "crosstalk") if not getattr(experiment, key, None)}
    stated = experiment.model_dump(by_alias=True, exclude=absent)
    return [seed_of(purpose, stated, *more, scenario.seed, t) for t in range(scenario.trials)]


def _detectors(experiment: Experiment, cycles: int | None) -> int:
    return Drifting(experiment).prior(cycles).num_detectors


def _packages(decoder: str) -> tuple[str, ...]:
    return () if decoder in BUILT_IN else _DECODER_PACKAGES
