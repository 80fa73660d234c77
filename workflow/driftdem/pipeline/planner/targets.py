"""The plan of a whole config: the targets `all`, `suite` and `validation`."""

import json
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.pipeline.config import plots
from driftdem.pipeline.config.load import Settings
from driftdem.pipeline.config.model import Figure, Suite, Validation
from driftdem.pipeline.plan import Plan, Publication, Target
from driftdem.pipeline.planner.point import AUTO
from driftdem.pipeline.planner.scenario import idle_keys, plan_scenario
from driftdem.pipeline.planner.tasks import Tasks
from driftdem.pipeline.store.code import modules_in
from driftdem.suite.cases import CASES, METHODS, TRACE


def make_plan(settings: Settings) -> Plan:
    config, tasks = settings.config, Tasks()
    scenarios = {n: plan_scenario(tasks, n, points) for n, points in settings.scenarios.items()}
    publications = [one for scenario in scenarios.values() for one in scenario.publications]
    for name, figure in config.figures.items():
        runs = [run for scenario in figure.scenarios for run in scenarios[scenario].runs]
        publications.append(_figure(tasks, name, figure, runs))
    estimates = [task.entry for task in tasks.by_key.values() if task.stage == "estimate"]
    targets = {
        "all": Target(publications, estimates),
        "suite": Target([_suite(tasks, config.suite)]),
        "validation": Target(_validation(tasks, config.validation)),
    }
    notes = [
        f"scenarios.{name}.{note}"
        for name, points in settings.scenarios.items()
        for note in dict.fromkeys(n for point in points for n in idle_keys(point.scenario))
    ]
    plan = Plan(config.results, config.store, tasks.by_key, targets, settings.notes + notes)
    _check_names(plan)
    return plan


def _figure(tasks: Tasks, name: str, figure: Figure, runs: list[Any]) -> Publication:
    tasks.label = f"figures.{name}"
    # As text, since a plot may draw a mapping in its order, which a key would otherwise ignore.
    options = json.dumps(dict(sorted(figure.options.items())))
    uses = (f"driftdem.figures.{figure.plot}",)
    task = tasks.add("plot", uses, plot=figure.plot, runs=runs, options=options)
    return Publication(task.entry, _plot_files(name, plots.suffixes(figure.plot)), figure.caption)


def _suite(tasks: Tasks, suite: Suite) -> Publication:
    scores = []
    for case in dict.fromkeys(suite.cases or [c for c in CASES if c != TRACE or suite.trace]):
        tasks.label = f"suite, case {case}"
        shared = {"methods": suite.methods or METHODS, "case": case}
        uses = (*AUTO, *modules_in("driftdem.windows"))
        trace = suite.trace if case == TRACE else None
        scores += [
            tasks.add("suite_case", uses, **shared, seed=seed, trace=trace)
            for seed in range(suite.seeds)
        ]
    tasks.label = "suite"
    return Publication(
        tasks.add("suite_plot", scores=scores).entry,
        _plot_files("suite", ["png", "pdf", "csv"]),
        "Logical failures with each method's model, over those with the true model.",
    )


def _validation(tasks: Tasks, validation: Validation) -> list[Publication]:
    """A measurement may call on any part of the package, so its key covers them all."""
    package = [m for m in modules_in("driftdem") if not m.startswith("driftdem.validation.")]
    data = validation.data
    # The digest of a folder covers only what is directly in it.
    contents = {str(f.relative_to(data)): f for f in _folders(data)} if data else {}
    publications = []
    for name in dict.fromkeys(validation.modules or Validation.known()):
        tasks.label = f"validation, {name}"
        uses = (f"driftdem.validation.{name}", *package)
        task = tasks.add("measure", uses, module=name, data=contents, quick=validation.quick)
        files = {f"{name}.csv": f"validation/{name}.csv"}
        publications.append(Publication(task.entry, files, whole=True))
    return publications


def _folders(root: Path) -> list[Path]:
    inside = (path for path in sorted(root.iterdir()) if not path.name.startswith("."))
    return [root, *(folder for path in inside if path.is_dir() for folder in _folders(path))]


def _plot_files(name: str, suffixes: list[str]) -> dict[str, str]:
    return {
        f"plot.{suffix}": f"{'figures' if suffix in ('png', 'pdf') else 'tables'}/{name}.{suffix}"
        for suffix in suffixes
    }


def _check_names(plan: Plan) -> None:
    owners: dict[str, str] = {}
    for publication in reversed(plan.publications):
        label = plan.tasks[Path(publication.entry).name].label
        for copy in publication.files.values():
            if copy.lower() in owners:
                other = owners[copy.lower()]
                raise InputError(f"{label} and {other} would both write {copy}: rename one")
            owners[copy.lower()] = label
