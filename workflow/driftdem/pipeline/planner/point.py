"""The tasks of a scenario at one point of its sweep: events, counts, estimates and failures."""

from typing import Any

from driftdem.estimation.methods import Method
from driftdem.events.folder import experiment_folder
from driftdem.pipeline import decoders
from driftdem.pipeline.config.estimators import Auto, Estimator, OwnEstimator
from driftdem.pipeline.config.model import Recording, Scenario
from driftdem.pipeline.planner.dimensions import Dimensions, record_files
from driftdem.pipeline.planner.tasks import Tasks
from driftdem.pipeline.store.digests import canonical
from driftdem.pipeline.store.task import Task, digest_of, seed_of
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment

# Entries of failures, each with its estimator's name, or None for the true and static models.
Failures = list[tuple[str | None, Task]]

# Detector outcomes in one job, unless the config sets the number of shards.
_SAMPLED_PER_SHARD = 2**31
_DECODED_PER_SHARD = 2**29


def events_of(tasks: Tasks, scenario: Scenario) -> list[Task]:
    """The shards of the scenario's detection events."""
    if scenario.record is not None:
        return [tasks.add("record", **record_files(scenario.record))]
    experiment = scenario.simulate
    assert experiment is not None
    seeds = _seeds("sample", experiment, scenario)
    size = experiment.shots * _detectors(experiment, None)
    shards = scenario.shards or min(-(-size // _SAMPLED_PER_SHARD), experiment.shots)
    shared: dict[str, Any] = {"experiment": experiment, "seeds": seeds, "shards": shards}
    return [tasks.add("sample", label=_shard(k, shards), **shared, shard=k) for k in range(shards)]


def correlators_of(
    tasks: Tasks, dimensions: Dimensions, events: list[Task], estimator: Estimator | None
) -> Task:
    """Counts in bins that add up to the estimator's: the first in the plan that do, or new ones.

    New ones are in the bins of a method with no stated window if those will do, since they serve
    most windows. A scenario with only the static method needs no bins so fine.
    """
    pairs_only = bool(estimator and estimator.pairs_only)
    usual, own = dimensions.bin_for(None, pairs_only), dimensions.bin_for(estimator, pairs_only)
    record = [task.key for task in events], dimensions.scenario.bin, dimensions.options, pairs_only
    planned = tasks.counted.setdefault(canonical(record), [])
    task = next((task for task in planned if own % task.arguments["size"] == 0), None)
    if task is None:
        methods = {e.method for e in dimensions.scenario.estimators.values()}
        size = usual if own % usual == 0 and methods - {"auto", "static"} else own
        planned.append(task := _counts(tasks, dimensions, events, pairs_only, size))
    return tasks.enter(task, f"bin = {task.arguments['size']}")


def reads_counts(dimensions: Dimensions, estimator: Estimator) -> bool:
    """The search for mechanisms changes what is counted, and so does each of several loops."""
    return not (isinstance(estimator, Auto) or estimator.discover or dimensions.has_several_loops)


def rates_of(
    tasks: Tasks, dimensions: Dimensions, events: list[Task], name: str, *, stored_counts: bool
) -> Task:
    """The estimate `name`: of a window method from the stored counts, wherever they can serve."""
    scenario = dimensions.scenario
    estimator = scenario.estimators[name]
    options = {**estimator.model_dump(), **dimensions.options}
    if not isinstance(estimator, Auto):
        options["bin"] = scenario.bin
    built_in = "static" if isinstance(estimator, OwnEstimator) else estimator.method
    uses = Method(built_in, getattr(estimator, "causal", False)).modules()
    arguments: dict[str, Any] = {"events": events, "trials": scenario.trials, "options": options}
    if not (stored_counts and reads_counts(dimensions, estimator)):
        return tasks.add("estimate", uses, name, **arguments)
    if not (isinstance(estimator, OwnEstimator) and estimator.events):
        del arguments["events"]
    # The key names counts in the estimator's own bins, whichever finer ones the job adds up to get
    # them. So it does not depend on the other windows of a sweep.
    size = dimensions.bin_for(estimator, estimator.pairs_only)
    own = _counts(tasks, dimensions, events, estimator.pairs_only, size)
    task = tasks.of("estimate", uses, **arguments, correlators=own)
    return tasks.enter(
        task.reading(correlators_of(tasks, dimensions, events, estimator), own), name
    )


def _counts(
    tasks: Tasks, dimensions: Dimensions, events: list[Task], pairs_only: bool, size: int
) -> Task:
    return tasks.of(
        "correlators",
        events=events,
        trials=dimensions.scenario.trials,
        bin=dimensions.scenario.bin,
        size=size,
        screened={**dimensions.options, "pairs_only": pairs_only, "discover": False},
    )


def benchmarks_of(
    tasks: Tasks, scenario: Scenario, events: list[Task], rates: dict[str, Task]
) -> list[tuple[str, Any, Failures]]:
    """Each benchmark's name, settings and failures. A record has one for each decoder."""
    if scenario.record is None:
        return [
            (name, _with_content(benchmark.model_dump()), _logical(tasks, scenario, name, rates))
            for name, benchmark in scenario.logical.items()
        ]
    if not is_decoded(scenario):
        return []
    found = []
    for decoder in dict.fromkeys(scenario.record.decoders):
        failures: Failures = []
        for name, task in rates.items():
            decoded = tasks.add(
                "decode",
                decoders.packages(decoder),
                f"{name}, {decoder}",
                record=events[0],
                rates=task,
                decoder=decoders.planned(decoder),
                shot=scenario.shot,
                reference=failures[0][1] if failures else None,
            )
            failures.append((name, decoded))
        found.append((decoder, _with_content({"decoder": decoder}), failures))
    return found


def is_decoded(scenario: Scenario) -> bool:
    """Whether the scenario is a record with true flips, an estimate and a decoder."""
    record = scenario.record
    return bool(record and record.decoders and scenario.estimators and has_flips(record))


def has_flips(record: Recording) -> bool:
    folders = [experiment_folder(folder) for folder in record.folder]
    in_folders = folders and all(f.observables or f.measurements for f in folders)
    return bool(record.flips or record.flips_appended or record.measurements or in_folders)


def _logical(tasks: Tasks, scenario: Scenario, name: str, rates: dict[str, Task]) -> Failures:
    experiment, benchmark = scenario.simulate, scenario.logical[name]
    assert experiment is not None
    protocol = benchmark.model_dump(exclude={"decoder", "predicted", "shards"})
    size = scenario.trials * benchmark.shots * _detectors(experiment, benchmark.cycles)
    shards = benchmark.shards or min(-(-size // _DECODED_PER_SHARD), benchmark.shots)
    seeds = _seeds("logical", experiment, scenario, protocol)
    uses, decoder = decoders.packages(benchmark.decoder), decoders.planned(benchmark.decoder)
    failures: Failures = []
    for shard in range(shards):
        shared: dict[str, Any] = {"experiment": experiment, "protocol": protocol, "seeds": seeds}
        shared |= {"decoder": decoder, "shard": shard, "shards": shards}
        where = ", ".join(filter(None, [name, _shard(shard, shards)]))
        reference = tasks.add("logical", uses, f"{where}, true and static", **shared)
        failures.append((None, reference))
        shared |= {"reference": reference, "predicted": benchmark.predicted}
        for model, task in rates.items():
            decoded = tasks.add("logical", uses, f"{where}, {model}", **shared, rates=task)
            failures.append((model, decoded))
    return failures


def _seeds(purpose: str, experiment: Experiment, scenario: Scenario, *more: Any) -> list[int]:
    """One for each trial. Faults that a simulation lacks do not count, as in release 1."""
    absent = {key for key in ("leakage", "crosstalk") if not getattr(experiment, key, None)}
    stated = experiment.model_dump(by_alias=True, exclude=absent)
    return [seed_of(purpose, stated, *more, scenario.seed, t) for t in range(scenario.trials)]


def _detectors(experiment: Experiment, cycles: int | None) -> int:
    return Drifting(experiment).prior(cycles).num_detectors


def _shard(shard: int, shards: int) -> str:
    return f"shard = {shard + 1}" if shards > 1 else ""


def _with_content(settings: dict[str, Any]) -> dict[str, Any]:
    """A decoder of the user's is told from others, in sinter's ids, by what its file holds."""
    decoder = decoders.planned(settings["decoder"])
    return settings if isinstance(decoder, str) else {**settings, "content": digest_of(decoder)}
