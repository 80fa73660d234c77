"""A config as it is written: in files, after `--config`, or by a workflow that includes this."""

from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from driftdem.pipeline.config.inherit import merge, read_extended
from driftdem.pipeline.config.strict_yaml import scalar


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
    return Written(merge(base.keys, keys), base.source + " with --config" * bool(keys))


def from_parent(config: Mapping[str, Any], default: Path) -> Written:
    """What a `module` statement gives. Its `extends` is relative to the working directory."""
    if not config:
        return from_files([default])
    keys = _typed(config)
    if keys.pop("extends", None) is not None:
        keys = merge(read_extended(Path(str(config["extends"]))), keys)
    return Written(keys, "the module's config", shared=True)


def _typed(value: Any) -> Any:
    """Snakemake leaves `1e-3` as text in a file, and in `--config` also `null` and all numbers."""
    if isinstance(value, Mapping):
        return {str(key): _typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_typed(item) for item in value]
    return scalar(value) if isinstance(value, str) and value else value
