"""From config files to checked settings. Every refusal happens here, before any job."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from driftdem.errors import InputError, prefixed
from driftdem.limits import MAX_SWEEP_POINTS
from driftdem.pipeline.config import plots
from driftdem.pipeline.config.inherit import merge, read_extended, with_base
from driftdem.pipeline.config.model import Config, Figure, Named, Record, Scenario, Suite, Sweep
from driftdem.pipeline.config.problems import unknown, validate
from driftdem.pipeline.config.sweep import points
from driftdem.simulate.circuits import drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.schedule import check_protocol
from driftdem.simulate.signals.spec import Spec
from driftdem.suite.cases import CASES, METHODS, TRACE


class Point(NamedTuple):
    """A scenario at one point of its sweep."""

    values: dict[str, Any]
    scenario: Scenario


class Settings(NamedTuple):
    config: Config
    scenarios: dict[str, list[Point]]


class _Outline(Config):
    """A scenario can only be checked once its variables have values."""

    scenarios: Named[dict[str, Any]] = {}  # type: ignore[assignment]  # noqa: RUF012


class _Sweep(Spec):
    sweep: Sweep


def load(files: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read `files`, each laid over the one before, and `overrides` over them all."""
    written = reduce(merge, [*map(read_extended, files), dict(overrides or {})])
    with prefixed(f"{files[-1]}: "):
        config = validate(_Outline, written, "")
        outlines = {name: with_base(written["scenarios"], name) for name in config.scenarios}
        sweeps = _sweeps(outlines)
        scenarios = {name: _points(name, outlines[name], sweeps[name]) for name in outlines}
        for name, figure in config.figures.items():
            _check_figure(figure, scenarios, f"figures.{name}")
        _check_suite(config.suite)
    return Settings(config, scenarios)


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
    if name not in ("matching", "correlated"):
        from driftdem.decoding.decoders import named  # slow to import

        named(name)


def _check_record(record: Record) -> None:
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


def _check_suite(suite: Suite) -> None:
    for what, names, known in (("case", suite.cases, CASES), ("method", suite.methods, METHODS)):
        if wrong := [name for name in names or () if name not in known]:
            raise InputError(f"suite.{what}s: {unknown(what, wrong[0], known)}")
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
    validate(plots.options(figure.plot), figure.options, f"{where}.options")
