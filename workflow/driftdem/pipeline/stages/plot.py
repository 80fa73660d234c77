"""Draw one figure or table."""

import json
from pathlib import Path
from typing import Any

from driftdem.pipeline.config import plots
from driftdem.pipeline.stages.drawing import save_drawing
from driftdem.pipeline.stages.runs import open_run


def run(out: Path, meta: dict[str, Any], *, plot: str, runs: list[Any], options: Any) -> None:
    options = dict(plots.options(plot).model_validate(json.loads(options)))
    save_drawing(lambda: plots.function(plot)([open_run(run) for run in runs], **options), out)
