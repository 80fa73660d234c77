"""`driftdem compare`."""

import json
from argparse import Namespace

from driftdem.cli import inputs
from driftdem.errors import DataWarning, prefixed, warn
from driftdem.logical.compare import compare
from driftdem.rates.file import load_rates, rates_or_circuit
from driftdem.rates.table import Rates
from driftdem.reporting.changes_text import compare_lines


def run(options: Namespace) -> None:
    rates, other = load_rates(options.rates), rates_or_circuit(inputs.circuit_file(options.to))
    with prefixed(f"{options.rates} and {options.to}: "):
        result = compare(rates, other, decoder=options.decoder, effort=options.effort)
    warn(*map(DataWarning, result["warnings"]))
    sides = [options.rates, options.to][:: 1 if isinstance(other, Rates) else -1]
    print(
        json.dumps(result, indent=2) if options.json else "\n".join(compare_lines(result, *sides))
    )
