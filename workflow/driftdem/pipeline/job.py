"""Run the job that fills one entry of the store.

A rule calls `python -m driftdem.pipeline.job STAGE TASK.json STORE/STAGE/KEY/NAME.done`. What the
job did goes to standard output, and its warnings and errors to standard error.
"""

import gc
import json
import sys
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from driftdem.errors import InputError
from driftdem.pipeline.store import entry
from driftdem.pipeline.store.code import module_digest
from driftdem.pipeline.store.digests import input_digest
from driftdem.pipeline.store.task import Task, replaced

# Most jobs are mostly imports, whose objects all live on: collecting at Python's default of every
# 700 new objects costs them a tenth of their time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_LOGGED = 2000  # characters of a parameter; the manifest has them all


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


def run_alone(task: Task, store: Path) -> None:
    """As the only work of this process, which ends with a message if the task is refused."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {task.label}: {message}\n"
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        run(task, store)
    except (InputError, OSError) as error:
        if isinstance(error, InputError) and error.__cause__:  # raised in a file of the user's
            traceback.print_exception(error.__cause__, file=sys.stdout)
        sys.exit(f"error: {task.label}: {error}")
    gc.freeze()  # spares the exit a last search through every library


def main(stage: str, task_file: str, output: str) -> None:
    task, folder = Task(**json.loads(Path(task_file).read_text())), Path(output).parent
    print(f"{stage}: {task.label}")
    for name, value in task.arguments.items():
        print(f"  {name}: {json.dumps(value)[:_LOGGED]}", flush=True)
    for marker in folder.glob(f"*{entry.DONE}"):  # of a damaged entry
        marker.unlink(missing_ok=True)
    run_alone(task, folder.parents[1])
    for file in entry.contents(folder):
        print(f"wrote {file} ({file.stat().st_size:,} bytes)")
    print(f"took {time.process_time():.1f} s of processor time in {sys.executable}")
    Path(output).touch()


if __name__ == "__main__":
    if len(sys.argv) > 2:
        main(*sys.argv[1:])
    else:
        from driftdem.pipeline.compat.release2 import job_of

        run_alone(*job_of(Path(sys.argv[1])))
