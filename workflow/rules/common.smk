# The plan of jobs that the config gives, and the paths that rules take from it.
#
# Each job fills one entry of the store, STORE/RULE/KEY/, by calling driftdem.pipeline.stages.RULE.
# The key covers the job's parameters, inputs and code. The output that Snakemake sees is the empty
# file JOB.done in that folder, where JOB names the scenario and the values of its sweep.

import json
import re
import shlex
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from snakemake.settings.types import DeploymentMethod, RerunTrigger

from driftdem.errors import InputError
from driftdem.pipeline import launch
from driftdem.pipeline.config import written
from driftdem.pipeline.store.digests import input_digest

STARTED = time.time()
ROOT = Path(str(workflow.current_basedir), "../..").resolve()
DEFAULT, ENVIRONMENT = ROOT / "config/config.yaml", ROOT / "envs/environment.yaml"
IN_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
try:
    if workflow.modifier.is_main_snakefile():
        # Snakemake's own `config` has lost its duplicate keys, so the files are read again.
        given = workflow.config_settings
        WRITTEN = written.from_command(given.configfiles, given.config, DEFAULT)
    else:
        WRITTEN = written.from_parent(config, DEFAULT)
    PLAN = launch.plan_of(WRITTEN, environment=input_digest(ENVIRONMENT) if IN_CONDA else "")
    PLAN = PLAN.by_file()
    # A module's `prefix:` moves its files, which Snakemake does only for the paths in rules.
    PLACED = PLAN.moved(workflow.modifier.path_modifier.replace_prefix)
    DAMAGED = launch.damaged(PLACED) if workflow.is_main_process else {}
    JOBS = launch.job_names(PLACED, DAMAGED)
    # Keys hold the libraries' versions, so jobs use the Python from which those were taken.
    PYTHON = shlex.quote(sys.executable)
    if IN_CONDA:
        PYTHON = f"PYTHONPATH={shlex.quote(str(launch.import_folder()))} python"
except (InputError, OSError) as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

if workflow.is_main_process:
    for problem in [*PLAN.notes, *DAMAGED.values()]:
        logger.warning(problem)

PYTHON = PYTHON.replace("{", "{{").replace("}", "}}")
RUN = f"{PYTHON} -P -m driftdem.pipeline.job"
COPY = f"{PYTHON} -P -m driftdem.pipeline.copies"
LOGGED = "2>&1 >>{log:q} | tee -a {log:q} >&2"  # warnings and errors reach the terminal too

COPIES = {copy: one for one in PLAN.publications for copy in one.files.values()}
NOW = tempfile.NamedTemporaryFile(prefix="driftdem-now-")


wildcard_constraints:
    key="[0-9a-f]{64}",
    job="[^/]+",


def entry_of(rule):
    return PLAN.store / rule / "{key}" / "{job}.done"


def log_of(rule):
    return PLAN.results / "logs" / rule / "{job}.{key}.log"


def done(entry, plan=PLAN):
    """The output of the job that makes an entry, `rule/key`."""
    return plan.store / entry / f"{JOBS[entry]}.done"


def sources(entries, made):
    """Entries to read. A key covers its inputs, so once a result is `made` their ages say nothing.

    Until then they are plain inputs: when Snakemake reruns a job behind an ancient file, as it
    does after a kill, it overlooks all that follows from it (its issue 4166).
    """
    return [ancient(str(done(entry))) if made else str(done(entry)) for entry in entries]


def read_from(*rules):
    """The entries of these rules that a job reads."""

    def paths(wildcards):
        task = PLAN.tasks[wildcards.key]
        entries = [entry for entry in task.inputs if entry.partition("/")[0] in rules]
        made = done(task.entry, PLACED).exists()
        if made and rules == ("correlators",):  # it may have read other counts than it now would
            entries = [entry for entry in entries if done(entry, PLACED).exists()]
        return sources(entries, made)

    return paths


# A param that takes `output` triggers no rerun, and a new name or path should not.
def label(wildcards, output):
    return PLAN.tasks[wildcards.key].label


def task_file(wildcards, output):
    """The JSON file with the job's parameters."""
    task = PLAN.tasks[wildcards.key]
    return str(launch.job_file(vars(task), write=not workflow.output_settings.dryrun))


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def wanted(name):
    """The files behind one of the targets `all`, `suite` and `validation`."""
    target = PLAN.targets[name]
    behind = PLAN.behind([*target.goals, *(one.entry for one in target.publications)])
    # Finished entries are named too, so that rerunning one hides no other work: see `sources`.
    finished = [entry for entry in behind if done(entry, PLACED).exists()]
    copies = [PLAN.results / copy for one in target.publications for copy in one.files.values()]
    return [*map(done, dict.fromkeys(target.goals + finished)), *copies, PLAN.withdrawn]


def copies_matching(*, in_report):
    """A pattern for the copies that a browser can show, or for the others."""
    shown = (".png", ".csv", ".html")
    names = [re.escape(copy) for copy in COPIES if copy.endswith(shown) == in_report]
    return "|".join(names) or "(?!)"


def source_of_copy(wildcards):
    """An outdated copy may be newer than its entry, so it gets an input that is newer still."""
    publication = COPIES[wildcards.file]
    exists = (PLACED.results / wildcards.file).exists()
    current = exists and (PLACED.results / publication.receipt).exists()
    # A Snakemake that watches the list of inputs sees the change by itself.
    forced = exists and not current and RerunTrigger.INPUT not in workflow.rerun_triggers
    return sources([publication.entry], current) + ([NOW.name] if forced else [])


@cache
def listing_file():
    """The JSON file that lists the plan's copies."""
    return str(launch.job_file(launch.listing(PLACED), write=not workflow.output_settings.dryrun))


def listing(wildcards, output):
    return listing_file()


def receipt(wildcards, output):
    return str(PLACED.results / COPIES[wildcards.file].receipt)


def provenance(wildcards, output):
    """What `snakemake --report` says of a figure."""
    publication = COPIES[wildcards.file]
    recipe = json.loads(PLAN.tasks[Path(publication.entry).name].recipe)
    runs = recipe["parameters"].get("runs", [])
    return {
        # Escaped, so that reStructuredText shows it as it is.
        "caption": re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(publication.caption.split())),
        "entry": publication.entry,
        "scenarios": ", ".join(dict.fromkeys(run["scenario"] for run in runs if "scenario" in run)),
        "libraries": ", ".join(map(" ".join, recipe["libraries"].items())),
    }
