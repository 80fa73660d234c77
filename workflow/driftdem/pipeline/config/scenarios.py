"""From a scenario as it is written to its points: its `base`, and the values of its sweep.

`$name` or `0.5 * $name`, anywhere in a scenario, takes each value in turn.
"""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from driftdem.errors import InputError
from driftdem.limits import MAX_YAML_DEPTH
from driftdem.pipeline.config.messages import unknown
from driftdem.pipeline.config.written import merge

VARIABLE = r"^(?:([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *\* *)?\$([A-Za-z_]\w*)$"


def with_base(scenarios: dict[str, Any], name: str, children: tuple[str, ...] = ()) -> Any:
    """A scenario laid over its base."""
    scenario = scenarios[name]
    if not isinstance(scenario, dict) or scenario.get("base") is None:
        return scenario
    base = str(scenario["base"])
    if base not in scenarios:
        raise InputError(f"scenarios.{name}.base: {unknown('scenario', base, scenarios)}")
    if name in children or len(children) > MAX_YAML_DEPTH:
        raise InputError(
            f"scenarios.{name}.base: the scenarios inherit from each other without end"
        )
    return merge(with_base(scenarios, base, (*children, name)), scenario)


def points(
    scenario: dict[str, Any], sweep: dict[str, list[Any]], where: str
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination of the variables' values, with the scenario that it gives."""
    for values in itertools.product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        used: set[str] = set()
        filled = _fill(scenario, point, used, where)
        for name in sweep:
            if name not in used:
                raise InputError(f"{where}.sweep.{name}: nothing in the scenario uses ${name}")
        yield point, filled


def _fill(value: Any, point: dict[str, Any], used: set[str], where: str) -> Any:
    if isinstance(value, dict):
        return {key: _fill(item, point, used, f"{where}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [_fill(item, point, used, f"{where}.{i}") for i, item in enumerate(value)]
    if not isinstance(value, str) or not (match := re.match(VARIABLE, value)):
        return value
    factor, name = match.groups()
    if name not in point:
        raise InputError(f"{where}: {unknown('sweep variable', name, point)}")
    used.add(name)
    if factor is None:
        return point[name]
    if not isinstance(point[name], int | float):
        raise InputError(f"{where}: ${name} is {point[name]!r}, which cannot be multiplied")
    # Rounded so that 0.1 * 3 has the key and the seed of 0.3.
    return float(f"{float(factor) * point[name]:.15g}")
