"""The tasks of a scenario over its whole sweep, with its exports and its tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from driftdem.pipeline.config.estimators import Auto
from driftdem.pipeline.config.load import Point
from driftdem.pipeline.config.model import Scenario
from driftdem.pipeline.plan import Publication
from driftdem.pipeline.planner.point import benchmarks_of, events_of, is_decoded, rates_of
from driftdem.pipeline.planner.tasks import Tasks
from driftdem.pipeline.store.task import Task, digest_of

_SUFFIXES = {
    "rates": ".parquet",
    "findings": ".json",
    "budget": ".budget.json",
    "circuit": ".stim",
    "report": ".html",
}


class Planned(NamedTuple):
    """`runs` describe each point to a plot; `stages.runs.open_run` reads them."""

    runs: list[dict[str, Any]]
    publications: list[Publication]


def plan_scenario(tasks: Tasks, name: str, points: list[Point]) -> Planned:
    runs, decoded = [], []
    publications: list[Publication] = []
    for number, (values, scenario) in enumerate(points, 1):
        tasks.label = f"scenarios.{name}" + "".join(f", {k} = {v}" for k, v in values.items())
        events = events_of(tasks, scenario)
        rates = {n: rates_of(tasks, scenario, events, e) for n, e in scenario.estimators.items()}
        run = {
            "scenario": name,
            "point": list(values.items()),
            "experiment": scenario.simulate,
            "trials": scenario.trials,
            "estimators": [(n, scenario.estimators[n], rates[n]) for n in rates],
            "benchmarks": benchmarks_of(tasks, scenario, events, rates),
        }
        runs.append(run)
        if run["benchmarks"]:
            decoded.append(_for_summary(run, scenario))
        folder = f"exports/{name}/point{number}" if values else f"exports/{name}"
        for estimator, task in rates.items():
            publications += _exports(tasks, scenario, task, f"{folder}/{estimator}")
    if decoded:
        tasks.label = f"scenarios.{name}"
        files = {file: f"tables/{name}_{file}" for file in ("logical.csv", "sinter.csv")}
        publications.append(Publication(tasks.add("summary", runs=decoded).entry, files))
    return Planned(runs, publications)


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """Say which of the keys that were given change nothing."""
    if scenario.bin and all(isinstance(e, Auto) for e in scenario.estimators.values()):
        yield "bin: has no effect, since only the paper's methods use it"
    if scenario.shot is not None and "circuit" not in scenario.export and not is_decoded(scenario):
        yield "shot: has no effect, since no record is decoded and no circuit is exported"


def _for_summary(run: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """A run without its rates, and with a digest of what was decoded."""
    record = scenario.record and scenario.record.model_dump(exclude={"decoders"})
    return {
        **run,
        "estimators": [(name, settings, None) for name, settings, _ in run["estimators"]],
        "origin": digest_of(scenario.simulate or record, scenario.bin, scenario.shot),
    }


def _exports(tasks: Tasks, scenario: Scenario, rates: Task, stem: str) -> Iterator[Publication]:
    for kind in dict.fromkeys(scenario.export):
        copy = stem + _SUFFIXES[kind]
        if kind == "rates":
            yield Publication(rates.entry, {"0.parquet": copy})
        else:
            shot = scenario.shot if kind == "circuit" else None
            task = tasks.add("export", rates=rates, kind=kind, shot=shot)
            yield Publication(task.entry, {kind: copy})
