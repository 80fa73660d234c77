"""A unit of work, and the key under which its result is stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from driftdem.pipeline.store.code import fingerprint, imported_by
from driftdem.pipeline.store.digests import canonical, input_digest, text_digest


@dataclass(frozen=True)
class Task:
    """A call of `driftdem.pipeline.stages.<stage>.run` with `arguments`, all as JSON values.

    `inputs` are the entries that it reads and `files` the user's, with their digests. The `key` is
    the digest of the `recipe`. The `label` says in messages which part of the config asked for it.
    """

    stage: str
    arguments: dict[str, Any]
    inputs: list[str]
    files: dict[str, str]
    recipe: str
    key: str
    label: str

    @classmethod
    def of(
        cls,
        stage: str,
        arguments: dict[str, Any],
        uses: tuple[str, ...] = (),
        label: str = "",
        environment: str = "",
    ) -> "Task":
        """Among the arguments may stand pydantic models, users' files as paths, and other tasks.

        A file is hashed by its content and a task by its key. `uses` names the modules that the
        stage imports by name. `environment` is the digest of a conda environment's file: the job
        will run there, so that file stands for the versions of the libraries.
        """
        inputs: dict[str, None] = {}
        files: dict[str, str] = {}
        modules = [f"driftdem.pipeline.stages.{stage}", *uses]

        def named(value: Any) -> Any:
            if isinstance(value, Task):
                inputs[value.entry] = None
                return value.entry
            return str(value) if isinstance(value, Path) else value

        def hashed(value: Any) -> Any:
            if not isinstance(value, Path):
                return named(value)
            beside, imported = imported_by(value) if value.suffix == ".py" else ([], [])
            modules.extend(imported)
            digests = {str(path): input_digest(path) for path in (value, *beside)}
            files.update(digests)
            # A suffix can say how a file is read.
            return "+".join(digests.values()) + ("" if value.is_dir() else value.suffix)

        parameters = replaced(arguments, hashed)
        code, libraries = fingerprint(*dict.fromkeys(modules))
        if environment:
            libraries = {"environment.yaml": environment}
        recipe = canonical(
            {"stage": stage, "parameters": parameters, "code": code, "libraries": libraries}
        )
        plain = replaced(arguments, named)
        return cls(stage, plain, list(inputs), files, recipe, text_digest(recipe), label)

    def reading(self, stand_in: "Task", instead_of: "Task") -> "Task":
        """The same task under the same key, with one input replaced by an equivalent one."""

        def swapped(value: Any) -> Any:
            return stand_in.entry if value == instead_of.entry else value

        arguments, inputs = replaced(self.arguments, swapped), [*map(swapped, self.inputs)]
        return replace(self, arguments=arguments, inputs=inputs)

    @property
    def entry(self) -> str:
        """Its folder within the store."""
        return f"{self.stage}/{self.key}"


def digest_of(*parameters: Any) -> str:
    """A digest of settings and of the files that they name, which owes nothing to code."""
    plain = replaced(parameters, lambda x: input_digest(x) if isinstance(x, Path) else x)
    return text_digest(canonical(plain))


def seed_of(*parameters: Any) -> int:
    """A seed that follows from parameters alone, and not from code, names or the order of jobs."""
    return int(digest_of(*parameters)[:15], 16)


def replaced(value: Any, function: Callable[[Any], Any]) -> Any:
    """Nested models, mappings and lists as plain ones, with `function` applied to all else."""
    if hasattr(value, "model_dump"):
        value = value.model_dump(by_alias=True)
    if isinstance(value, dict):
        return {key: replaced(item, function) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [replaced(item, function) for item in value]
    return function(value)
