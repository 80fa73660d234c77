"""A unit of work, and the key under which its result is stored."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from driftdem.pipeline.store.code import fingerprint
from driftdem.pipeline.store.digests import canonical, input_digest, text_digest


class Task:
    """A call of `driftdem.pipeline.stages.<stage>.run` with `arguments`.

    The arguments are JSON values and pydantic models, among which may stand users' files, as
    paths, and other tasks. A file is hashed by its content and a task by its key. `uses` names
    modules that the stage imports by name.
    """

    def __init__(self, stage: str, arguments: dict[str, Any], uses: tuple[str, ...] = ()) -> None:
        self.stage = stage
        self.arguments = arguments
        self.inputs: dict[str, Task] = {}
        self.files: dict[str, str] = {}
        code, libraries = fingerprint(f"driftdem.pipeline.stages.{stage}", *uses)
        self.recipe = canonical(
            {
                "stage": stage,
                "parameters": _plain(arguments, self._hashed),
                "code": code,
                "libraries": libraries,
            }
        )
        self.key = text_digest(self.recipe)

    def folder(self, store: Path) -> Path:
        return store / self.stage / self.key

    def job(self, store: Path) -> dict[str, Any]:
        """All that a process needs to run this task, as JSON."""

        def located(source: Task | Path) -> str:
            return str(source.folder(store) if isinstance(source, Task) else source)

        return {
            "folder": located(self),
            "arguments": _plain(self.arguments, located),
            "inputs": [located(task) for task in self.inputs.values()],
            "files": self.files,
            "recipe": self.recipe,
        }

    def _hashed(self, source: "Task | Path") -> str:
        if isinstance(source, Task):
            self.inputs[source.key] = source
            return f"{source.stage}/{source.key}"
        self.files[str(source)] = input_digest(source)
        # A suffix can say how a file is read.
        return self.files[str(source)] + ("" if source.is_dir() else source.suffix)


def seed_of(*parameters: Any) -> int:
    """A seed that follows from parameters alone, and not from code, names or the order of jobs."""
    return int(text_digest(canonical(_plain(parameters, input_digest)))[:15], 16)


def _plain(value: Any, replace: Callable[[Any], str]) -> Any:
    if isinstance(value, BaseModel):
        return _plain(value.model_dump(by_alias=True), replace)
    if isinstance(value, dict):
        return {key: _plain(item, replace) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, replace) for item in value]
    return replace(value) if isinstance(value, Task | Path) else value
