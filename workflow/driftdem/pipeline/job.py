"""Run one job of the workflow: `python -m driftdem.pipeline.job JOB.json`."""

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


def run(job: dict[str, Any]) -> None:
    recipe = json.loads(job["recipe"])
    for folder in job["inputs"]:
        entry.require(Path(folder))
    loaded = _modules()
    stage = import_module(f"driftdem.pipeline.stages.{recipe['stage']}")
    with entry.writing(Path(job["folder"]), job["recipe"]) as out:
        stage.run(out, {"recipe": job["recipe"]}, **job["arguments"])
        if unhashed := _modules() - loaded - recipe["code"].keys():
            raise RuntimeError(f"{min(unhashed)} ran but is not in the key: add it to `uses`")
        # An edit made since the key was computed would store the wrong result under it.
        edited = [name for name, sha in recipe["code"].items() if module_digest(name) != sha]
        edited += [name for name, sha in job["files"].items() if input_digest(Path(name)) != sha]
        if edited:
            raise InputError(f"{edited[0]} changed while the workflow ran: run it again")


def _modules() -> set[str]:
    own = {name for name in list(sys.modules) if name.startswith("driftdem.")}
    return {name for name in own if not hasattr(sys.modules[name], "__path__")}


def main(job_file: str) -> None:
    job = json.loads(Path(job_file).read_text())
    warnings.formatwarning = lambda message, *_, **__: f"warning: {job['label']}: {message}\n"
    try:
        run(job)
    except (InputError, OSError) as error:
        sys.exit(f"error: {job['label']}: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
