"""`driftdem budget`."""

import json
from argparse import Namespace

from driftdem.errors import prefixed
from driftdem.logical.budget import budget
from driftdem.rates.file import load_rates
from driftdem.reporting.budget_text import budget_lines


def run(options: Namespace) -> None:
    rates = load_rates(options.rates)
    with prefixed(f"{options.rates}: "):
        result = budget(rates, decoder=options.decoder, effort=options.effort)
    print(json.dumps(result, indent=2) if options.json else "\n".join(budget_lines(rates, result)))
