"""A config as it is written: in files, after `--config`, or by a workflow that includes this."""

from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from driftdem.errors import InputError
from driftdem.limits import MAX_YAML_DEPTH
from driftdem.pipeline.config.strict_yaml import read_yaml, scalar

# These choose which other keys a mapping takes, so a change to one starts the mapping afresh.
_SELECTORS = ("kind", "method", "plot")


class Written(NamedTuple):
    """Unchecked `keys`, and their `source` for messages. `shared` keys may be another's too."""

    keys: dict[str, Any]
    source: str
    shared: bool = False


def from_files(files: Sequence[Path]) -> Written:
    """Each file laid over the one before."""
    return Written(reduce(merge, map(read_extended, files), {}), str(files[-1]))


def from_command(files: Sequence[Path], overrides: Mapping[str, Any], default: Path) -> Written:
    """What `--configfile` and `--config` give."""
    keys = _typed(overrides)
    if keys.pop("extends", None) is not None:
        files = [Path(str(overrides["extends"])), *files]
    base = from_files(files or [default])
    return Written(merge(base.keys, keys), f"{base.source} with --config" if keys else base.source)


def from_parent(config: Mapping[str, Any], default: Path) -> Written:
    """What a `module` statement gives. Its `extends` is relative to the working directory."""
    if not config:
        return from_files([default])
    keys = _typed(config)
    if keys.pop("extends", None) is not None:
        keys = merge(read_extended(Path(str(config["extends"]))), keys)
    return Written(keys, "the module's config", shared=True)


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


def _typed(value: Any) -> Any:
    """Snakemake leaves `1e-3` as text in a file, and in `--config` also `null` and all numbers."""
    if isinstance(value, Mapping):
        return {str(key): _typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_typed(item) for item in value]
    return scalar(value) if isinstance(value, str) and value else value
