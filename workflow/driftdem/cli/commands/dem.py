"""`driftdem dem`."""

from argparse import Namespace

from driftdem.cli.outputs import check_output, summarise
from driftdem.dem.export import to_dem
from driftdem.errors import prefixed
from driftdem.files.output import output
from driftdem.rates.file import load_rates


def run(options: Namespace) -> None:
    check_output(options.out, [options.rates])
    rates = load_rates(options.rates)
    with prefixed(f"{options.rates}: "):
        dem = to_dem(rates, options.shot)
    with output(options.out) as temporary:
        temporary.write_text(f"{dem}\n", encoding="utf-8")  # stim's writer ignores a full disk
    if options.shot is None and rates.axis == "shots" and len(rates.p) > 1:
        summarise(options.out, "wrote the mean over all shots; --shot K gives the model of one")
