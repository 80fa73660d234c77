"""From a written config to checked settings. The planner refuses what needs the circuits."""

import math
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from driftdem.errors import InputError, prefixed
from driftdem.figures.catalogue import PLOTS
from driftdem.files import plugin
from driftdem.limits import MAX_SWEEP_POINTS
from driftdem.pipeline import decoders
from driftdem.pipeline.config.estimators import Estimator, OwnEstimator
from driftdem.pipeline.config.messages import unknown, validate
from driftdem.pipeline.config.model import (
    Config,
    Figure,
    Named,
    Recording,
    Scenario,
    Suite,
    Sweep,
    Validation,
)
from driftdem.pipeline.config.scenarios import points, with_base
from driftdem.pipeline.config.written import Written
from driftdem.simulate.circuits import drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.protocol import check_protocol
from driftdem.simulate.signals.spec import Spec
from driftdem.suite.cases import CASES, METHODS, TRACE

_MISSPELT = 0.8  # difflib's likeness of two words that differ by about one letter in five


class Point(NamedTuple):
    """A scenario at one point of its sweep."""

    values: dict[str, Any]
    scenario: Scenario


class Settings(NamedTuple):
    config: Config
    scenarios: dict[str, list[Point]]
    notes: list[str]
    source: str  # of the config, for messages


class _Outline(Config):
    """A scenario can only be checked once its variables have values."""

    scenarios: Named[dict[str, Any]] = {}  # type: ignore[assignment]  # noqa: RUF012


class _Sweep(Spec):
    sweep: Sweep


def checked(written: Written) -> Settings:
    keys, notes = _own_keys(written.keys) if written.shared else (written.keys, [])
    with prefixed(f"{written.source}: "):
        config = validate(_Outline, keys, "")
        outlines = {name: with_base(keys["scenarios"], name) for name in config.scenarios}
        sweeps = _sweeps(outlines)
        scenarios = {name: _points(name, outlines[name], sweeps[name]) for name in outlines}
        for name, figure in config.figures.items():
            _check_figure(figure, scenarios, f"figures.{name}")
        _check_suite(config.suite)
        with prefixed("campaign.decoder: "):
            decoders.check_name(config.campaign.decoder)
        _check_names("validation", "module", config.validation.modules, Validation.known())
    return Settings(config, scenarios, notes, written.source)


def _own_keys(keys: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Leave out the keys of another workflow, and name those that may be misspellings of ours."""
    known = Config.model_fields
    notes = [
        f"The module's config: driftdem ignores the {unknown('key', key, known)}"
        for key in keys
        if key not in known and get_close_matches(key, known, cutoff=_MISSPELT)
    ]
    own = {key: value for key, value in keys.items() if key in known}
    # Many workflows have a key `samples`. It is ours if it names a campaign's sample sheet.
    sheet = own.pop("samples", None)
    if isinstance(sheet, str):
        from driftdem.campaign.samples import read_sheet

        try:
            read_sheet(Path(sheet))
        except InputError as error:
            notes.append(f"The module's config: driftdem ignores `samples`: {error}")
        else:
            own["samples"] = sheet
    if "samples" not in own:
        own.pop("campaign", None)
    return own, notes


def _sweeps(outlines: dict[str, Any]) -> dict[str, dict[str, list[Any]]]:
    sweeps, total = {}, 0
    for name, outline in outlines.items():
        where = f"scenarios.{name}"
        sweeps[name] = validate(_Sweep, {"sweep": outline.get("sweep", {})}, where).sweep
        total += math.prod(map(len, sweeps[name].values()))
        if total > MAX_SWEEP_POINTS:
            raise InputError(f"{where}.sweep: more than {MAX_SWEEP_POINTS:,} points in the config")
    return sweeps


def _points(name: str, outline: dict[str, Any], sweep: dict[str, list[Any]]) -> list[Point]:
    where = f"scenarios.{name}"
    found = []
    for values, filled in points({**outline, "sweep": {}}, sweep, where):
        with prefixed("".join(f"at {key} = {value}, " for key, value in values.items())):
            scenario = validate(Scenario, filled, where)
            with prefixed(f"{where}."):
                if scenario.simulate:
                    _check_simulation(scenario.simulate, scenario)
                if scenario.record:
                    _check_record(scenario.record)
                _check_estimators(scenario.estimators)
        found.append(Point(values, scenario))
    return found


def _check_simulation(experiment: Experiment, scenario: Scenario) -> None:
    with prefixed("simulate."):
        drifting.check(experiment)
    for name, benchmark in scenario.logical.items():
        with prefixed(f"logical.{name}."):
            check_protocol(experiment, benchmark)
        with prefixed(f"logical.{name}.decoder: "):
            decoders.check(benchmark.decoder)


def _check_estimators(estimators: Mapping[str, Estimator]) -> None:
    for name, estimator in estimators.items():
        if isinstance(estimator, OwnEstimator):
            with prefixed(f"estimators.{name}: "):
                plugin.function(estimator.file, "estimate", 1, estimator.options)


def _check_record(record: Recording) -> None:
    with prefixed("record.decoders: "):
        for decoder in record.decoders:
            decoders.check(decoder)
    for key, value in record:
        for path in value if isinstance(value, list) else [value]:
            if isinstance(path, Path) and not (
                path.is_dir() if key == "folder" else path.is_file()
            ):
                kind = "folder" if key == "folder" else "file"
                raise InputError(f"record.{key}: {path}: no such {kind} (from {Path.cwd()})")


def _check_names(where: str, what: str, names: list[str] | None, known: Collection[str]) -> None:
    if wrong := [name for name in names or () if name not in known]:
        raise InputError(f"{where}.{what}s: {unknown(what, wrong[0], known)}")


def _check_suite(suite: Suite) -> None:
    _check_names("suite", "case", suite.cases, CASES)
    _check_names("suite", "method", suite.methods, METHODS)
    if taken := suite.estimators.keys() & {*METHODS, "true"}:
        raise InputError(f"suite.estimators.{min(taken)}: the suite has a model of that name")
    with prefixed("suite."):
        _check_estimators(suite.estimators)
    if TRACE in (suite.cases or ()) and not suite.trace:
        raise InputError(f"suite.trace: the case {TRACE} needs it")


def _check_figure(figure: Figure, scenarios: dict[str, list[Point]], where: str) -> None:
    for name in figure.scenarios:
        if name not in scenarios:
            raise InputError(f"{where}.scenarios: {unknown('scenario', name, scenarios)}")
    if figure.plot.endswith(".py"):
        with prefixed(f"{where}: "):
            plugin.function(figure.plot, "draw", 1, figure.options)
    elif figure.plot not in PLOTS:
        raise InputError(f"{where}.plot: {unknown('plot', figure.plot, PLOTS)}")
    elif not figure.scenarios and PLOTS[figure.plot].needs_scenarios:
        raise InputError(f"{where}.scenarios: the plot {figure.plot} needs at least one")
