"""`driftdem dem`."""

from argparse import Namespace

from driftdem.cli.export import export
from driftdem.dem.export import to_dem


def run(options: Namespace) -> None:
    export(options, to_dem)
