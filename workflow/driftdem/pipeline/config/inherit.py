"""Inheritance: a file `extends` another, and a scenario has a `base`."""

from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.limits import MAX_YAML_DEPTH
from driftdem.pipeline.config.spelling import unknown
from driftdem.pipeline.config.strict_yaml import read_yaml

# These choose which other keys a mapping takes, so a change to one starts the mapping afresh.
_SELECTORS = ("kind", "method", "plot")


def merge(base: Any, override: Any) -> Any:
    """Mappings merge, anything else replaces, and None removes an inherited key."""
    if not (isinstance(base, dict) and isinstance(override, dict)):
        return override
    if any(base[key] != override[key] for key in _SELECTORS if key in base and key in override):
        return override
    merged = dict(base)
    for key, value in override.items():
        if value is None and key in base:
            del merged[key]
        else:
            merged[key] = merge(base.get(key), value)
    return merged


def read_extended(path: Path, children: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A config file laid over the one that it extends."""
    if path.resolve() in children or len(children) > MAX_YAML_DEPTH:
        raise InputError(f"{path}: extends: the files extend each other without end")
    document = read_yaml(path)
    parent = document.pop("extends", None)
    if parent is None:
        return document
    if not isinstance(parent, str):
        raise InputError(f"{path}: extends: expected the name of one file")
    return merge(read_extended(path.parent / parent, (*children, path.resolve())), document)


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
