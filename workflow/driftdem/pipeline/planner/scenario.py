"""The tasks of a scenario over its whole sweep, with its exports and its tables."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from driftdem.errors import InputError, prefixed
from driftdem.figures.catalogue import Outline
from driftdem.pipeline.config.checks import Point
from driftdem.pipeline.config.estimators import Auto, Estimator, OwnEstimator
from driftdem.pipeline.config.model import Scenario
from driftdem.pipeline.planner.dimensions import Dimensions
from driftdem.pipeline.planner.plan import Publication
from driftdem.pipeline.planner.point import (
    benchmarks_of,
    correlators_of,
    events_of,
    has_flips,
    is_decoded,
    rates_of,
    reads_counts,
)
from driftdem.pipeline.planner.tasks import Place, Tasks
from driftdem.pipeline.store.task import Task, digest_of

_PLAIN = r"[A-Za-z0-9_.+-]"  # what a swept value may hold in a path
_LONGEST = 40  # characters of it
_SUFFIXES = {
    "findings": ".json",
    "budget": ".budget.json",
    "circuit": ".stim",
    "report": ".html",
}


class Planned(NamedTuple):
    """`runs` describe each point to a plot (`Run.of` reads them), and `outlines` to its checks."""

    runs: list[dict[str, Any]]
    outlines: list[Outline]
    publications: list[Publication]


def plan_scenario(tasks: Tasks, name: str, points: list[Point], *, stored_counts: bool) -> Planned:
    planned, decoded = Planned([], [], []), []
    for number, (values, scenario) in enumerate(points, 1):
        tasks.place, dimensions = Place(f"scenarios.{name}", values), Dimensions(scenario)
        at = "".join(f"at {key} = {value}, " for key, value in values.items())
        with prefixed(f"{at}scenarios.{name}."):
            dimensions.check(_decoders(scenario))
            events = events_of(tasks, scenario)
            rates = {
                estimator: rates_of(
                    tasks, dimensions, events, estimator, stored_counts=stored_counts
                )
                for estimator in scenario.estimators
            }
            benchmarks = benchmarks_of(tasks, scenario, events, rates)
            exports = list(_exports(tasks, dimensions, events, rates))
        settings = {n: _settings(estimator) for n, estimator in scenario.estimators.items()}
        run = {
            "scenario": name,
            "point": list(values.items()),
            "experiment": scenario.simulate,
            "trials": scenario.trials,
            "estimators": [(n, settings[n], rates[n]) for n in rates],
            "benchmarks": benchmarks,
        }
        planned.runs.append(run)
        planned.outlines.append(
            Outline(
                name,
                values,
                scenario.simulate,
                settings,
                [benchmark for benchmark, *_ in benchmarks],
                dimensions.timeline,
                dimensions.length,
            )
        )
        if benchmarks:
            decoded.append(_for_summary(run, scenario))
        # A number stands for another point once the sweep changes, but release 2 wrote those.
        folders = [f"{name}/{_folder(values)}", f"{name}/point{number}"] if values else [name]
        planned.publications.extend(
            Publication(task.entry, {file: f"exports/{folder}/{copy}"})
            for folder in folders
            for task, file, copy in exports
        )
    if decoded:
        tasks.place = Place(f"scenarios.{name}", {})
        files = {file: f"tables/{name}_{file}" for file in ("logical.csv", "sinter.csv")}
        planned.publications.append(Publication(tasks.add("summary", runs=decoded).entry, files))
    return planned


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """Say which of the keys that were given change nothing."""
    if scenario.bin and all(isinstance(e, Auto) for e in scenario.estimators.values()):
        yield "bin: has no effect, since only the paper's methods use it"
    exports = set(scenario.export)
    if scenario.export_decoder != "matching" and not (
        exports & {"budget", "confidence"} or scenario.compare
    ):
        yield "export_decoder: has no effect, since no export needs a decoder"
    if scenario.shot is not None and not (
        exports & {"circuit", "confidence"} or is_decoded(scenario)
    ):
        yield "shot: has no effect, since no record is decoded and no circuit is exported"


def _for_summary(run: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """A run without its rates, and with a digest of what was decoded."""
    record = scenario.record and scenario.record.model_dump(exclude={"decoders", "post_selected"})
    return {
        **run,
        "estimators": [(name, settings, None) for name, settings, _ in run["estimators"]],
        "origin": digest_of(scenario.simulate or record, scenario.bin, scenario.shot),
    }


def _settings(estimator: Estimator) -> dict[str, Any]:
    """As plots and tables see them. Sinter's ids tell a user's files apart by their `content`."""
    settings = estimator.model_dump(mode="json", exclude={"prior"})
    if isinstance(estimator, OwnEstimator):
        settings["content"] = digest_of(estimator.file)
    if isinstance(estimator, Auto) and estimator.prior:
        settings["content"] = digest_of(estimator.prior)
    return settings


def _decoders(scenario: Scenario) -> dict[str, str]:
    """The decoders that will run, by the key that asks for each."""
    found = {f"logical.{name}.decoder": b.decoder for name, b in scenario.logical.items()}
    if scenario.record and is_decoded(scenario):
        found |= {f"record.decoders.{k}": name for k, name in enumerate(scenario.record.decoders)}
    for kind in ("budget", "confidence"):
        if kind in scenario.export and scenario.estimators:
            found[f"export: {kind}"] = scenario.export_decoder
    return found


def _exports(
    tasks: Tasks, dimensions: Dimensions, events: list[Task], rates: dict[str, Task]
) -> Iterator[tuple[Task, str, str]]:
    """Each exported file's task, its name in that entry, and the name of its copy."""
    scenario = dimensions.scenario
    for kind in dict.fromkeys(scenario.export):
        if kind == "events":
            task = tasks.add("export_events", events=events)
            model = "model.dem" if scenario.record and scenario.record.dem else "model.stim"
            yield from ((task, file, file) for file in ("events.b8", model))
        elif kind == "correlators":
            if dimensions.has_several_loops:
                raise InputError("export: `correlators` of several loops need `axis: shots`")
            readers = (e for e in scenario.estimators.values() if reads_counts(dimensions, e))
            task = correlators_of(tasks, dimensions, events, next(readers, None))
            yield task, "0.parquet", "correlators.parquet"
        elif kind == "truth":
            task = tasks.add("truth", experiment=scenario.simulate)
            yield task, "truth.parquet", "truth.parquet"
        elif kind == "rates":
            yield from ((task, "0.parquet", f"{name}.parquet") for name, task in rates.items())
        elif kind == "confidence":
            shared: dict[str, Any] = {
                "events": events,
                "decoder": scenario.export_decoder,
                "shot": scenario.shot,
            }
            for name, estimate in rates.items():
                task = tasks.add("confidence", (), name, rates=estimate, **shared)
                yield task, "confidence", f"{name}.confidence.txt"
                if scenario.record and has_flips(scenario.record):
                    yield task, "selection", f"{name}.selection.csv"
        else:
            own: dict[str, dict[str, Any]] = {
                "circuit": {"shot": scenario.shot},
                "budget": {"decoder": scenario.export_decoder},
            }
            yield from _of_each_estimate(tasks, rates, kind, _SUFFIXES[kind], own.get(kind, {}))
    for name, path in scenario.transfer.items():
        yield from _of_each_estimate(
            tasks, rates, "transfer", f".to_{name}.parquet", {"other": path}
        )
    for name, path in scenario.compare.items():
        shared = {"other": path, "decoder": scenario.export_decoder}
        yield from _of_each_estimate(tasks, rates, "compare", f".vs_{name}.json", shared)


def _of_each_estimate(
    tasks: Tasks, rates: dict[str, Task], kind: str, suffix: str, arguments: dict[str, Any]
) -> Iterator[tuple[Task, str, str]]:
    for name, estimate in rates.items():
        task = tasks.add("export", (), name + suffix, rates=estimate, kind=kind, **arguments)
        yield task, kind, name + suffix


def _folder(values: dict[str, Any]) -> str:
    """Such as `g=0.01,W=500`. A long or awkward value gives its end and a digest of the whole."""

    def spelled(value: Any) -> str:
        text = str(value)
        if re.fullmatch(f"{_PLAIN}{{1,{_LONGEST}}}", text):
            return text
        words = "_".join(re.findall(f"{_PLAIN}+", text.rstrip("/").rpartition("/")[2]))
        return f"{words[-_LONGEST:]}-{digest_of(text)[:8]}"

    folder = ",".join(f"{name}={spelled(value)}" for name, value in values.items())
    most = 5 * _LONGEST  # a file system takes 255
    return folder if len(folder) <= most else f"{folder[:most]}-{digest_of(folder)[:8]}"
