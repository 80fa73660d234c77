"""What `dem` and `circuit` share: the rates at one shot, written as stim text."""

from argparse import Namespace
from collections.abc import Callable

from driftdem.cli.outputs import check_output, summarise
from driftdem.errors import prefixed
from driftdem.files.output import output
from driftdem.rates.file import load_rates
from driftdem.rates.table import Rates


def export(options: Namespace, model: Callable[[Rates, int | None], object]) -> None:
    check_output(options.out, [options.rates])
    rates = load_rates(options.rates)
    with prefixed(f"{options.rates}: "):
        text = f"{model(rates, options.shot)}\n"
    with output(options.out) as temporary:
        temporary.write_text(text, encoding="utf-8")  # stim's writer ignores a full disk
    if options.shot is None and rates.axis == "shots" and rates.bins > 1:
        summarise(options.out, "wrote the mean over all shots; --shot K gives the model of one")
