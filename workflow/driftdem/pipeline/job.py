"""Run the job that makes an entry: `python -m driftdem.pipeline.job STORE/STAGE/KEY/MANIFEST`."""

import gc
import json
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.code import module_digest
from driftdem.pipeline.store.digests import input_digest
from driftdem.pipeline.store.task import Task, replaced

JOBS = Path(".snakemake/jobs")  # each task as JSON, under its key
# Most jobs are mostly imports, whose objects all live on: collecting at Python's default of every
# 700 new objects costs them a tenth of their time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def run(task: Task, store: Path) -> None:
    def located(value: Any) -> Any:
        return str(store / value) if isinstance(value, str) and value in inputs else value

    recipe, inputs = json.loads(task.recipe), set(task.inputs)
    for name in task.inputs:
        entry.require(store / name)
    loaded = _modules()
    stage = import_module(f"driftdem.pipeline.stages.{recipe['stage']}")
    with entry.writing(store / task.entry, task.recipe) as out:
        stage.run(out, {"recipe": task.recipe}, **replaced(task.arguments, located))
        if unhashed := _modules() - loaded - recipe["code"].keys():
            raise RuntimeError(f"{min(unhashed)} ran but is not in the key: add it to `uses`")
        # An edit made since the key was computed would store the wrong result under it.
        edited = [name for name, sha in recipe["code"].items() if module_digest(name) != sha]
        edited += [name for name, sha in task.files.items() if input_digest(Path(name)) != sha]
        if edited:
            raise InputError(f"{edited[0]} changed while the workflow ran: run it again")


def _modules() -> set[str]:
    own = {name for name in list(sys.modules) if name.startswith("driftdem.")}
    return {name for name in own if not hasattr(sys.modules[name], "__path__")}


def main(manifest: Path) -> None:
    task = Task(**json.loads((JOBS / f"{manifest.parent.name}.json").read_text()))
    warnings.formatwarning = lambda message, *_, **__: f"warning: {task.label}: {message}\n"
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        run(task, manifest.parents[2])
    except (InputError, OSError) as error:
        sys.exit(f"error: {task.label}: {error}")
    gc.freeze()  # spares the exit a last search through every library


if __name__ == "__main__":
    given = Path(sys.argv[1])
    # Release 1's rules give a file that names the manifest.
    main(Path(json.loads(given.read_text())) if given.suffix == ".json" else given)
