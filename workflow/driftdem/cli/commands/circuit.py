"""`driftdem circuit`."""

from argparse import Namespace

from driftdem.cli.export import export
from driftdem.diagnosis.circuit import fitted_text


def run(options: Namespace) -> None:
    export(options, fitted_text)
