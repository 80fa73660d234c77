"""`driftdem findings`."""

import json
from argparse import Namespace

from driftdem.diagnosis.findings import findings
from driftdem.errors import prefixed
from driftdem.rates.file import load_rates
from driftdem.reporting.sentences import sentences


def run(options: Namespace) -> None:
    rates = load_rates(options.rates)
    with prefixed(f"{options.rates}: "):
        found = findings(rates)
    print(json.dumps(found, indent=2) if options.json else "\n".join(sentences(found, rates.axis)))
