"""`driftdem init`."""

import os
import shlex
from argparse import Namespace

from driftdem.pipeline.project import init


def run(options: Namespace) -> None:
    files = init(options.folder)
    folder = shlex.quote(os.fsencode(options.folder).decode(errors="replace"))
    print(f"Wrote {len(files)} files. For a quick version of every figure:")
    print(f"  cd {folder} && snakemake --cores 2 --configfile config/quick.yaml")
