"""The plan of a whole config: the targets `all`, `suite` and `validation`."""

import json
from pathlib import Path
from typing import Any

from driftdem.errors import InputError, prefixed
from driftdem.estimation.methods import Method
from driftdem.figures.catalogue import BOTH, PLOTS
from driftdem.pipeline.config.checks import Settings
from driftdem.pipeline.config.messages import validate
from driftdem.pipeline.config.model import Config, Figure, Suite, Validation
from driftdem.pipeline.planner.plan import Plan, Publication, Target
from driftdem.pipeline.planner.scenario import Planned, idle_keys, plan_scenario
from driftdem.pipeline.planner.tasks import Place, Tasks
from driftdem.pipeline.store.code import modules_in
from driftdem.pipeline.store.digests import input_digest
from driftdem.suite.cases import CASES, METHODS, TRACE


def make_plan(settings: Settings, *, stored_counts: bool = True, environment: str = "") -> Plan:
    """Without `stored_counts`, each estimate counts for itself. `environment` is `Task.of`'s."""
    config, tasks = settings.config, Tasks(environment)
    with prefixed(f"{settings.source}: "):
        scenarios = {
            name: plan_scenario(tasks, name, points, stored_counts=stored_counts)
            for name, points in settings.scenarios.items()
        }
        publications = [one for scenario in scenarios.values() for one in scenario.publications]
        estimates = [task.entry for task in tasks.by_key().values() if task.stage == "estimate"]
        for name, figure in config.figures.items():
            publications.append(_figure(tasks, name, figure, scenarios))
        publications += _campaign(tasks, config)
        targets = {
            # A value that a sweep lists twice gives the same exports twice.
            "all": Target(list({one.receipt: one for one in publications}.values()), estimates),
            "suite": Target([_suite(tasks, config.suite)]),
            "validation": Target(_validation(tasks, config.validation)),
        }
    notes = [
        f"scenarios.{name}.{note}"
        for name, points in settings.scenarios.items()
        for note in dict.fromkeys(n for point in points for n in idle_keys(point.scenario))
    ]
    by_key = tasks.by_key()
    files = {name: sha for task in by_key.values() for name, sha in task.files.items()}
    if config.samples:
        files[str(config.samples)] = input_digest(config.samples)
    plan = Plan(config.results, config.store, by_key, targets, settings.notes + notes, files)
    _check_names(plan)
    return plan


def _figure(tasks: Tasks, name: str, figure: Figure, scenarios: dict[str, Planned]) -> Publication:
    tasks.place = Place(f"figures.{name}", {})
    shown = [scenarios[scenario] for scenario in figure.scenarios]
    plot: Path | str = Path(figure.plot)
    options: dict[str, Any] = figure.options
    writes: tuple[str, ...] = BOTH
    uses: tuple[str, ...] = ()
    if figure.plot in PLOTS:
        chosen = validate(PLOTS[figure.plot], figure.options, f"figures.{name}.options")
        with prefixed(f"figures.{name}."):
            chosen.check([outline for scenario in shown for outline in scenario.outlines])
        plot, options, writes, uses = chosen.module, dict(chosen), chosen.writes, (chosen.module,)
    runs = [run for scenario in shown for run in scenario.runs]
    # As text, since a plot may draw a mapping in its order, which a key would otherwise ignore.
    text = json.dumps(dict(sorted(options.items())))
    task = tasks.add("plot", uses, plot=plot, runs=runs, options=text)
    return Publication(task.entry, _plot_files(name, writes), figure.caption)


def _campaign(tasks: Tasks, config: Config) -> list[Publication]:
    if config.samples is None:
        return []
    from driftdem.pipeline.campaign import FILES, campaign_tasks

    tasks.place = Place("", {})
    with prefixed("samples: "):
        task = campaign_tasks(config.samples, config.campaign.decoder, tasks.add)
    files = {name: f"campaign/{name}" for name in FILES}
    return [Publication(task.entry, files, "The runs of the sample sheet.")]


def _suite(tasks: Tasks, suite: Suite) -> Publication:
    uses = (*Method("auto", causal=True).modules(), *modules_in("driftdem.windows"))
    shared: dict[str, Any] = {
        "methods": suite.methods or METHODS,
        "own": list(suite.estimators.items()),
    }
    scores = []
    for case in dict.fromkeys(suite.cases or [c for c in CASES if c != TRACE or suite.trace]):
        trace = suite.trace if case == TRACE else None
        for seed in range(suite.seeds):
            tasks.place = Place("suite", {"case": case, "seed": seed})
            scores.append(
                tasks.add("suite_case", uses, **shared, case=case, seed=seed, trace=trace)
            )
    tasks.place = Place("suite", {})
    return Publication(
        tasks.add("suite_plot", scores=scores).entry,
        _plot_files("suite", BOTH),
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
        tasks.place = Place("validation", {})
        uses = (f"driftdem.validation.{name}", *package)
        task = tasks.add("measure", uses, name, module=name, data=contents, quick=validation.quick)
        files = {f"{name}.csv": f"validation/{name}.csv"}
        publications.append(Publication(task.entry, files, whole=True))
    return publications


def _folders(root: Path) -> list[Path]:
    inside = (path for path in sorted(root.iterdir()) if not path.name.startswith("."))
    return [root, *(folder for path in inside if path.is_dir() for folder in _folders(path))]


def _plot_files(name: str, suffixes: tuple[str, ...]) -> dict[str, str]:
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
