"""`driftdem report`."""

from argparse import Namespace

import numpy as np

from driftdem.cli import inputs
from driftdem.cli.outputs import check_output
from driftdem.decoding.predict import predict
from driftdem.errors import InputError, prefixed
from driftdem.events.read import read_events
from driftdem.files.output import output
from driftdem.rates.file import load_rates
from driftdem.rates.table import Rates
from driftdem.reporting.page import report


def run(options: Namespace) -> None:
    check_output(options.out, [options.rates, *inputs.expanded([*options.shots, *options.obs_in])])
    if options.obs_in and not options.shots:
        raise InputError("--obs_in needs the detection events too: name them with --in")
    rates = load_rates(options.rates)
    failed = _failed(rates, options) if options.shots else None
    with prefixed(f"{options.rates}: "):
        page = report(rates, failed=failed, clock=options.clock)
    with output(options.out) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _failed(rates: Rates, options: Namespace) -> np.ndarray:
    record = read_events(options.shots, rates.structure, observables=options.obs_in)
    if (flips := record.flips()) is None:
        raise InputError("counting failures needs the true flips: name them with --obs_in")
    with prefixed(f"{options.rates}: "):
        return (predict(rates, record.events) != flips).any(axis=1)
