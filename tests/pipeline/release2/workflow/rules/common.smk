# The plan of jobs that the config gives, and the paths that rules take from it.

import json
import re
import shlex
import sys
import time
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

from driftdem.errors import InputError
from driftdem.pipeline import prepare
from driftdem.pipeline.closing import closing_words
from driftdem.pipeline.config import written
from driftdem.pipeline.memo import plan_of
from driftdem.pipeline.store.entry import MANIFEST

STARTED = time.time()
DEFAULT = Path(str(workflow.current_basedir), "../../config/config.yaml").resolve()
try:
    if workflow.modifier.is_main_snakefile():
        # Snakemake's own `config` has lost its duplicate keys, so the files are read again.
        given = workflow.config_settings
        PLAN = plan_of(written.from_command(given.configfiles, given.config, DEFAULT))
    else:
        PLAN = plan_of(written.from_parent(config, DEFAULT))
    # A module's `prefix:` moves its files, which Snakemake does only for the paths in rules.
    PLACED = PLAN.moved(workflow.modifier.path_modifier.replace_prefix)
    if workflow.is_main_process:
        for problem in prepare.start(PLACED, dry=workflow.output_settings.dryrun):
            logger.warning(problem)
except (InputError, OSError) as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

if (
    workflow.is_main_process
    and DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
):
    logger.warning(f"driftdem's jobs run in {sys.executable}, not in a conda environment.")

# Keys hold the library versions of this interpreter, so jobs use it too.
PYTHON = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
LOGGED = "2>&1 | tee {log:q} >&2"


wildcard_constraints:
    key="[0-9a-f]{64}",


def manifest(name):
    """The file that marks an entry, `stage/key`, as complete."""
    return str(PLAN.store / name / MANIFEST)


def entry(stage):
    return manifest(Path(stage, "{key}"))


def sources(names, output):
    """Entries to read. A key covers its inputs, so once `output` is there their ages say nothing.

    Until then they are plain inputs: when Snakemake reruns a job behind an ancient file, as it
    does after a kill, it overlooks all that follows from it (its issue 4166).
    """
    return [ancient(manifest(name)) if output.exists() else manifest(name) for name in names]


def read_from(*stages):
    """The entries of these stages that a job reads."""

    def paths(wildcards):
        task = PLAN.tasks[wildcards.key]
        names = [name for name in task.inputs if name.partition("/")[0] in stages]
        return sources(names, PLACED.store / task.entry / MANIFEST)

    return paths


def label(wildcards, output):
    """A param that takes `output` triggers no rerun, and a new name should not."""
    return PLAN.tasks[wildcards.key].label


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def wanted(name):
    """The files behind one of the targets `all`, `suite` and `validation`."""
    target = PLAN.targets[name]
    behind = PLAN.behind([*target.goals, *(one.entry for one in target.publications)])
    # Finished entries are named too, so that rerunning one hides no other work: see `sources`.
    finished = [name for name in behind if (PLACED.store / name / MANIFEST).exists()]
    paths = [*map(manifest, dict.fromkeys(target.goals + finished)), PLAN.withdrawn]
    for publication in target.publications:
        paths.append(PLAN.results / publication.receipt)
        paths += [PLAN.results / copy for copy in publication.files.values()]
    return paths


def rule_name(publication):
    first = Path(next(iter(publication.files.values())))
    folder, *rest = first.parts
    return f"publish_{'+'.join([folder, *rest] if folder == 'validation' else rest)}"


def copies(publication):
    """The paths of a publication's files, marked for the report if a browser can show them."""
    for name in publication.files.values():
        path, (folder, *rest) = PLAN.results / name, Path(name).parts
        if path.suffix in (".png", ".csv", ".html"):
            labels = {"name": str(Path(*rest))}
            path = report(str(path), "../report/figure.rst", folder.title(), labels=labels)
        yield path


def provenance(publication):
    """What `snakemake --report` says of a figure."""
    recipe = json.loads(PLAN.tasks[Path(publication.entry).name].recipe)
    runs = recipe["parameters"].get("runs", [])
    return {
        # Escaped, so that reStructuredText shows it as it is.
        "caption": re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(publication.caption.split())),
        "entry": publication.entry,
        "scenarios": ", ".join(dict.fromkeys(run["scenario"] for run in runs)),
        "libraries": ", ".join(map(" ".join, recipe["libraries"].items())),
    }
