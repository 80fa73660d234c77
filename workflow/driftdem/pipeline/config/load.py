"""From config files to checked settings. Every refusal happens here, before any job."""

import math
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from driftdem.decoding.names import BUILT_IN
from driftdem.errors import InputError, prefixed
from driftdem.limits import MAX_SWEEP_POINTS
from driftdem.pipeline.config import plots
from driftdem.pipeline.config.inherit import with_base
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
from driftdem.pipeline.config.problems import validate
from driftdem.pipeline.config.spelling import unknown
from driftdem.pipeline.config.sweep import points
from driftdem.pipeline.config.written import Written, from_command
from driftdem.pipeline.release1 import PlanView, no_rule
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
        _check_names("validation", "module", config.validation.modules, Validation.known())
    return Settings(config, scenarios, notes)


def load(files: Sequence[Path], overrides: Mapping[str, Any]) -> PlanView:
    """For release 1's rules: the plan of `files` with `overrides` over them."""
    from driftdem.pipeline.memo import plan_of  # its planner imports this module

    written = from_command(files, overrides, files[-1])
    if "validation" in written.keys:
        raise no_rule(written.source, "`validation`")
    return PlanView(plan_of(written))


def _own_keys(keys: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Leave out the keys of another workflow, and name those that may be misspellings of ours."""
    known = Config.model_fields
    notes = [
        f"The module's config: driftdem ignores the {unknown('key', key, known)}"
        for key in keys
        if key not in known and get_close_matches(key, known, cutoff=_MISSPELT)
    ]
    return {key: value for key, value in keys.items() if key in known}, notes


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
        found.append(Point(values, scenario))
    return found


def _check_simulation(experiment: Experiment, scenario: Scenario) -> None:
    with prefixed("simulate."):
        drifting.check(experiment)
    length = experiment.cycles if experiment.axis == "rounds" else experiment.shots
    for name, estimator in scenario.estimators.items():
        for key in ("window", "subtract", "smooth"):
            if length and (getattr(estimator, key, None) or 0) > length:
                raise InputError(f"estimators.{name}.{key}: longer than the record ({length:,})")
    for name, benchmark in scenario.logical.items():
        with prefixed(f"logical.{name}."):
            check_protocol(experiment, benchmark)
        with prefixed(f"logical.{name}.decoder: "):
            _check_decoder(benchmark.decoder)


def _check_decoder(name: str) -> None:
    if name not in BUILT_IN:
        from driftdem.decoding.decoders import named  # slow to import

        named(name)


def _check_record(record: Recording) -> None:
    with prefixed("record.decoders: "):
        for decoder in record.decoders:
            _check_decoder(decoder)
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
    if TRACE in (suite.cases or ()) and not suite.trace:
        raise InputError(f"suite.trace: the case {TRACE} needs it")


def _check_figure(figure: Figure, scenarios: dict[str, list[Point]], where: str) -> None:
    if figure.plot not in plots.names():
        raise InputError(f"{where}.plot: {unknown('plot', figure.plot, plots.names())}")
    for name in figure.scenarios:
        if name not in scenarios:
            raise InputError(f"{where}.scenarios: {unknown('scenario', name, scenarios)}")
    if not figure.scenarios and plots.needs_scenarios(figure.plot):
        raise InputError(f"{where}.scenarios: the plot {figure.plot} needs at least one")
    if figure.options or plots.needs_options(figure.plot):
        validate(plots.options(figure.plot), figure.options, f"{where}.options")
