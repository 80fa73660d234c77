# The plan of jobs that the config gives, and what all rules share.

import shlex
import sys
from pathlib import Path

from driftdem.errors import InputError
from driftdem.pipeline import prepare, publish
from driftdem.pipeline.config.load import load
from driftdem.pipeline.plan import Plan
from driftdem.pipeline.store.entry import MANIFEST

# Snakemake's own `config` has lost its duplicate keys, so the files are read again, strictly.
OVERRIDES = dict(workflow.config_settings.config)
FILES = list(workflow.config_settings.configfiles)
if "extends" in OVERRIDES:
    FILES.insert(0, Path(str(OVERRIDES.pop("extends"))))
try:
    PLAN = Plan(load(FILES or [Path(workflow.basedir, "config/config.yaml")], OVERRIDES))
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

if workflow.is_main_process:
    for damage in prepare.damaged(PLAN, discard=not workflow.output_settings.dryrun):
        logger.warning(f"Damaged, and will not be used: {damage}")

# Keys hold the library versions of this interpreter, so jobs use it too.
PYTHON = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
JOB = (
    f"NUMBA_NUM_THREADS={{threads}} {PYTHON} -P -m driftdem.pipeline.job "
    f"{prepare.JOBS}/{{wildcards.key}}.json 2>&1 | tee {{log:q}} >&2"
)
ENVIRONMENT = Path(workflow.basedir, "envs/environment.yaml")


wildcard_constraints:
    key="[0-9a-f]{64}",


onstart:
    try:
        publish.withdraw(PLAN.results, PLAN.every_publication)
        prepare.write_jobs(PLAN)
    except OSError as error:
        sys.exit(f"error: cannot start: {error}")


def entry(stage):
    return str(PLAN.store / stage / "{key}" / MANIFEST)


def log_of(stage):
    return str(PLAN.results / "logs" / stage / "{key}.log")


def manifests(tasks):
    return [str(task.folder(PLAN.store) / MANIFEST) for task in tasks]


def upstream(wildcards):
    """A key covers its inputs, so their times of modification say nothing."""
    return [ancient(path) for path in manifests(PLAN.tasks[wildcards.key].inputs.values())]


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)
