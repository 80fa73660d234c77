"""`driftdem report`."""

from argparse import Namespace

from driftdem.cli.outputs import check_output
from driftdem.errors import prefixed
from driftdem.files.output import output
from driftdem.rates.file import load_rates
from driftdem.reporting.page import report


def run(options: Namespace) -> None:
    check_output(options.out, [options.rates])
    rates = load_rates(options.rates)
    with prefixed(f"{options.rates}: "):
        page = report(rates)
    with output(options.out) as temporary:
        temporary.write_text(page, encoding="utf-8")
