"""The few lines that end a run: what was made, and where."""

import json
from collections import Counter, defaultdict
from pathlib import Path

from driftdem.pipeline.plan import Plan
from driftdem.pipeline.store.entry import MANIFEST

_NAMED = 3  # files of a folder; the rest are counted


def closing_words(plan: Plan, *, since: float) -> str:
    def is_new(file: Path) -> bool:
        return file.exists() and file.stat().st_mtime >= since

    tasks = plan.tasks.values()
    made = Counter(task.stage for task in tasks if is_new(plan.store / task.entry / MANIFEST))
    stages = ", ".join(f"{count} {stage}" for stage, count in made.items()) or "nothing"
    lines = [f"Computed: {stages} (in {plan.store})"]
    folders = defaultdict(list)
    for publication in plan.publications:
        if is_new(receipt := plan.results / publication.receipt):
            for copy in json.loads(receipt.read_text()):
                folder, _, name = copy.partition("/")
                folders[folder].append(name)
    for folder, names in sorted(folders.items()):
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        lines.append(f"Wrote in {plan.results / folder}: {', '.join(names[:_NAMED])}{more}")
    logs = plan.results / "logs"
    printed = [log for log in logs.glob("*.log") if is_new(log) and log.stat().st_size]
    if warned := sum("warning: " in log.read_text(errors="replace") for log in printed):
        lines.append(f"Warnings from {warned} of the jobs are above, and in {logs}")
    return "\n".join(lines)
