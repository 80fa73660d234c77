"""The tasks that a config asks for, and the names under which their results are published."""

import json
from typing import Any

from driftdem.errors import InputError
from driftdem.events.folder import experiment_folder
from driftdem.limits import MAX_JOBS
from driftdem.pipeline.config import plots
from driftdem.pipeline.config.estimators import Auto, Estimator
from driftdem.pipeline.config.load import Point, Settings
from driftdem.pipeline.config.model import Benchmark, Figure, Record, Scenario, Suite
from driftdem.pipeline.publish import Publication
from driftdem.pipeline.store.task import Task, seed_of
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.suite.cases import CASES, METHODS, TRACE

# Detector outcomes in one job, unless the config sets the number of shards.
_SAMPLED_PER_SHARD = 2**31
_DECODED_PER_SHARD = 2**29
_AUTO = ("driftdem.rates.auto.fit", "driftdem.rates.tracker.causal")  # imported by name
_EXPORTS = {"rates": "parquet", "findings": "json", "report": "html"}


class Plan:
    """`tasks` by key, those among them that are `goals`, and the `publications` that they fill.

    Equal work is one task, whichever scenarios or points of a sweep ask for it.
    """

    def __init__(self, settings: Settings) -> None:
        config = settings.config
        self.results, self.store = config.results, config.store
        self.tasks: dict[str, Task] = {}
        self.labels: dict[str, str] = {}
        self.publications: list[Publication] = []
        self._runs: dict[str, list[dict[str, Any]]] = {}
        for name, points in settings.scenarios.items():
            self._scenario(name, points)
        for name, figure in config.figures.items():
            self._figure(name, figure)
        self.goals = [t for t in self.tasks.values() if t.stage in ("estimate", "auto")]
        self.suite = self._suite(config.suite)
        self._check_names()

    @property
    def every_publication(self) -> list[Publication]:
        return [*self.publications, self.suite]

    def _add(self, stage: str, uses: tuple[str, ...] = (), **arguments: Any) -> Task:
        task = Task(stage, arguments, uses)
        self.labels.setdefault(task.key, self._label)
        if len(self.tasks) >= MAX_JOBS:
            raise InputError(f"{self._label}: more than {MAX_JOBS:,} jobs in the config")
        return self.tasks.setdefault(task.key, task)

    def _scenario(self, name: str, points: list[Point]) -> None:
        runs = self._runs[name] = []
        for number, (values, scenario) in enumerate(points, 1):
            self._label = f"scenarios.{name}" + "".join(f", {k} = {v}" for k, v in values.items())
            events = self._events(scenario)
            rates = {n: self._rates(scenario, events, e) for n, e in scenario.estimators.items()}
            runs.append(
                {
                    "scenario": name,
                    "point": list(values.items()),
                    "experiment": scenario.simulate,
                    "trials": scenario.trials,
                    "estimators": [(n, scenario.estimators[n], rates[n]) for n in rates],
                    "benchmarks": self._benchmarks(scenario, events, rates),
                }
            )
            folder = f"exports/{name}/point{number}" if values else f"exports/{name}"
            for estimator, task in rates.items():
                for kind in dict.fromkeys(scenario.export):
                    self._export(kind, task, f"{folder}/{estimator}.{_EXPORTS[kind]}")
        if any(run["benchmarks"] for run in runs):
            self._label = f"scenarios.{name}"
            files = {file: f"tables/{name}_{file}" for file in ("logical.csv", "sinter.csv")}
            self.publications.append(Publication(self._add("summary", runs=runs), files))

    def _events(self, scenario: Scenario) -> list[Task]:
        if scenario.record is not None:
            return [self._record(scenario.record)]
        experiment = scenario.simulate
        assert experiment is not None
        seeds = [seed_of("sample", experiment, scenario.seed, t) for t in range(scenario.trials)]
        size = experiment.shots * _detectors(experiment, None)
        shards = scenario.shards or min(-(-size // _SAMPLED_PER_SHARD), experiment.shots)
        return [
            self._add("sample", experiment=experiment, seeds=seeds, shard=shard, shards=shards)
            for shard in range(shards)
        ]

    def _record(self, record: Record) -> Task:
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
        return self._add("record", circuit=circuit, dem=record.dem, paths=paths, options=options)

    def _rates(self, scenario: Scenario, events: list[Task], estimator: Estimator) -> Task:
        origin = scenario.simulate or scenario.record
        source: dict[str, Any] = {
            "events": events,
            "trials": scenario.trials,
            "pairs_only": estimator.pairs_only,
            "axis": origin and origin.axis,
        }
        if isinstance(estimator, Auto):
            return self._add("auto", (_AUTO[estimator.causal],), **source, causal=estimator.causal)
        return self._add(
            "estimate",
            (f"driftdem.rates.paper.{estimator.method}",),
            counts=self._add("count", **source, bin=scenario.bin),
            trials=scenario.trials,
            method=estimator.method,
            options=estimator.model_dump(exclude={"method", "pairs_only"}),
        )

    def _benchmarks(
        self, scenario: Scenario, events: list[Task], rates: dict[str, Task]
    ) -> list[tuple[str, Any, list[tuple[str | None, Task]]]]:
        """Each benchmark's name, settings, and counts of failures by estimator."""
        if scenario.record is None:
            return [(n, b, self._logical(scenario, b, rates)) for n, b in scenario.logical.items()]
        if not rates or not _has_flips(scenario.record):
            return []
        found = []
        for decoder in dict.fromkeys(scenario.record.decoders):
            counts: list[tuple[str | None, Task]] = []
            for name, task in rates.items():
                first = counts[0][1] if counts else None
                decoded = self._add(
                    "decode",
                    _libraries(decoder),
                    record=events[0],
                    rates=task,
                    decoder=decoder,
                    reference=first,
                )
                counts.append((name, decoded))
            found.append((decoder, {"decoder": decoder}, counts))
        return found

    def _logical(
        self, scenario: Scenario, benchmark: Benchmark, rates: dict[str, Task]
    ) -> list[tuple[str | None, Task]]:
        experiment = scenario.simulate
        assert experiment is not None
        protocol = benchmark.model_dump(exclude={"decoder", "predicted", "shards"})
        size = scenario.trials * benchmark.shots * _detectors(experiment, benchmark.cycles)
        shards = benchmark.shards or min(-(-size // _DECODED_PER_SHARD), benchmark.shots)
        seeds = [
            seed_of("logical", experiment, protocol, scenario.seed, trial)
            for trial in range(scenario.trials)
        ]
        uses = _libraries(benchmark.decoder)
        counts: list[tuple[str | None, Task]] = []
        for shard in range(shards):
            shared: dict[str, Any] = {"experiment": experiment, "protocol": protocol}
            shared |= {"seeds": seeds, "decoder": benchmark.decoder}
            shared |= {"shard": shard, "shards": shards}
            reference = self._add("logical", uses, **shared)
            counts.append((None, reference))
            shared |= {"reference": reference, "predicted": benchmark.predicted}
            counts += [(n, self._add("logical", uses, **shared, rates=r)) for n, r in rates.items()]
        return counts

    def _export(self, kind: str, rates: Task, target: str) -> None:
        if kind == "rates":
            self.publications.append(Publication(rates, {"0.parquet": target}))
        else:
            task = self._add("html" if kind == "report" else kind, rates=rates)
            self.publications.append(Publication(task, {f"{kind}.{_EXPORTS[kind]}": target}))

    def _figure(self, name: str, figure: Figure) -> None:
        self._label = f"figures.{name}"
        task = self._add(
            "plot",
            (f"driftdem.figures.{figure.plot}",),
            plot=figure.plot,
            runs=[run for scenario in figure.scenarios for run in self._runs[scenario]],
            options=_ordered(figure.options),
        )
        files = _plot_files(name, plots.suffixes(figure.plot))
        self.publications.append(Publication(task, files, figure.caption))

    def _suite(self, suite: Suite) -> Publication:
        self._label = "suite"
        cases = suite.cases or [case for case in CASES if case != TRACE or suite.trace]
        scores = [
            self._add(
                "suite_case",
                _AUTO,
                case=case,
                seed=seed,
                methods=suite.methods or METHODS,
                trace=suite.trace if case == TRACE else None,
            )
            for case in dict.fromkeys(cases)
            for seed in range(suite.seeds)
        ]
        files = _plot_files("suite", ["png", "pdf", "csv"])
        caption = "Logical failures with each method's model, over those with the true model."
        return Publication(self._add("suite_plot", scores=scores), files, caption)

    def _check_names(self) -> None:
        owners: dict[str, str] = {}
        for publication in reversed(self.every_publication):
            label = self.labels[publication.task.key]
            for target in publication.files.values():
                if target.lower() in owners:
                    raise InputError(
                        f"{label} and {owners[target.lower()]} would both write {target}: "
                        "rename the figure"
                    )
                owners[target.lower()] = label


def _detectors(experiment: Experiment, cycles: int | None) -> int:
    return Drifting(experiment).prior(cycles).num_detectors


def _libraries(decoder: str) -> tuple[str, ...]:
    """The packages that may be behind a decoder which is loaded by name."""
    if decoder in ("matching", "correlated"):
        return ()
    return (
        "sinter",
        "chromobius",
        "fusion_blossom",
        "ldpc",
        "mwpf",
        "stimbposd",
        "tesseract_decoder",
    )


def _has_flips(record: Record) -> bool:
    folders = [experiment_folder(folder) for folder in record.folder]
    in_folders = folders and all(f.observables or f.measurements for f in folders)
    return bool(record.flips or record.flips_appended or record.measurements or in_folders)


def _ordered(options: dict[str, Any]) -> str:
    """A plot may draw a mapping in its order, which a key would otherwise ignore."""
    return json.dumps(dict(sorted(options.items())))


def _plot_files(name: str, suffixes: list[str]) -> dict[str, str]:
    return {
        f"plot.{suffix}": f"{'figures' if suffix in ('png', 'pdf') else 'tables'}/{name}.{suffix}"
        for suffix in suffixes
    }
