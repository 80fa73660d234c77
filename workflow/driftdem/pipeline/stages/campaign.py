"""Sum up a campaign in runs.csv, summary.json and report.html."""

import json
from pathlib import Path
from typing import Any

from driftdem.campaign.page import page
from driftdem.campaign.summary import runs_table, summarise
from driftdem.pipeline.tables import write_csv


def run(out: Path, meta: dict[str, Any], *, runs: list[dict[str, Any]], decoder: str) -> None:
    """Each run has a `name`, its `labels`, and an `entry` of campaign_run or else a `problem`."""
    for one in runs:
        if entry := one.pop("entry"):
            one |= json.loads(Path(entry, "run.json").read_text())
    summary = summarise(runs, decoder)
    (out / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    write_csv(runs_table(summary), out / "runs.csv")
    (out / "report.html").write_text(page(summary), encoding="utf-8")
