# The readable copies of results: when they are made, and what the report says of them.

import json
import re
import tempfile

PUBLISH = (
    f"{PYTHON} -P -m driftdem.pipeline.publish "
    "{input.entry:q} {output.receipt:q} {params.files:q} 2>&1 | tee {log:q} >&2"
)
WITHDRAWN = PLAN.results / publish.RECEIPTS / "withdrawn"
NOW = tempfile.NamedTemporaryFile(prefix="driftdem-now-")


def is_current(publication):
    return publication.receipt(PLAN.results).exists()


def targets(publications, tasks=()):
    paths = manifests(tasks)
    for publication in publications:
        paths.append(publication.receipt(PLAN.results))
        paths += [PLAN.results / name for name in publication.files.values()]
    if all(map(is_current, publications)) and publish.outdated(
        PLAN.results, PLAN.every_publication
    ):
        paths.append(WITHDRAWN)
    return paths


def sources(publication):
    """An outdated copy may be newer than its entry, so it gets an input that is newer still."""
    (entry,) = manifests([publication.task])
    return (
        {"entry": ancient(entry)} if is_current(publication) else {"entry": entry, "now": NOW.name}
    )


def rule_name(publication):
    first = Path(next(iter(publication.files.values())))
    return f"publish_{'+'.join(first.parts[1:])}"


def provenance(publication):
    """What `snakemake --report` says of a figure."""
    recipe = json.loads(publication.task.recipe)
    runs = recipe["parameters"].get("runs", [])
    return {
        "caption": plain_text(publication.caption),
        "entry": f"{publication.task.stage}/{publication.task.key}",
        "scenarios": ", ".join(dict.fromkeys(run["scenario"] for run in runs)),
        "libraries": ", ".join(map(" ".join, recipe["libraries"].items())),
    }


def plain_text(text):
    """Text that reStructuredText will show as it is."""
    return re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(text.split()))


def published(name):
    """The path of a published file, marked for the report if a browser can show it."""
    path = PLAN.results / name
    if path.suffix not in (".png", ".csv", ".html"):
        return path
    return report(
        str(path),
        caption=Path(workflow.basedir, "workflow/report/figure.rst"),
        category=Path(name).parts[0].title(),
        labels={"name": str(Path(*Path(name).parts[1:]))},
    )
