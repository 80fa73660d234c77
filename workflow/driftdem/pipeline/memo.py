"""Remember the last plan, since checking a config takes longer than a run with nothing to do."""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import driftdem
from driftdem.errors import InputError
from driftdem.files.output import atomic
from driftdem.pipeline.config.written import Written
from driftdem.pipeline.plan import Plan
from driftdem.pipeline.store.digests import file_digest, input_digest, text_digest

_MEMO = Path(".snakemake/plan")


def plan_of(written: Written) -> Plan:
    """The plan of a config: the last one, if nothing that it follows from has changed."""
    stamp = text_digest(ascii([written._replace(source=""), _code(), _installed()])).encode()
    with suppress(OSError, InputError, EOFError, pickle.UnpicklingError), _MEMO.open("rb") as file:
        if file.read(len(stamp)) == stamp:
            plan: Plan = pickle.load(file)
            files = {name: sha for task in plan.tasks.values() for name, sha in task.files.items()}
            if all(input_digest(Path(name)) == sha for name, sha in files.items()):
                return plan

    from driftdem.pipeline.config.load import checked
    from driftdem.pipeline.planner.targets import make_plan

    _MEMO.parent.mkdir(exist_ok=True)
    settings = checked(written)
    plan = make_plan(settings)
    # A new folder among the validation's data would change none of the digests that are checked.
    if not settings.config.validation.data:
        with atomic(_MEMO) as temporary:
            temporary.write_bytes(stamp + pickle.dumps(plan))
    return plan


def _code() -> list[tuple[str, str]]:
    root = Path(driftdem.__file__).parent
    return [(str(file.relative_to(root)), file_digest(file)) for file in sorted(root.rglob("*.py"))]


def _installed() -> list[str]:
    """Python's version, and the folders whose names hold the version of each library."""
    names = (name for path in sys.path if os.path.isdir(path) for name in os.listdir(path))
    return [sys.version, *sorted(name for name in names if name.endswith("-info"))]
