"""`driftdem campaign`."""

import os
import warnings
from argparse import Namespace

from driftdem.campaign.text import summary_lines
from driftdem.errors import DataWarning
from driftdem.pipeline.campaign import FILES, run_campaign

INCOMPLETE = 1  # the exit status when the results are written, but without some run


def run(options: Namespace) -> int:
    summary = run_campaign(
        options.folders, samples=options.samples, out=options.out, decoder=options.decoder
    )
    print(*summary_lines(summary), sep="\n")
    print(f"Wrote {', '.join(FILES)} and rates{os.sep} in {options.out}")
    for run in summary["left_out"]:
        warnings.warn(f"run {run['name']} is left out: {run['problem']}", DataWarning, stacklevel=1)
    return INCOMPLETE if summary["left_out"] else 0
