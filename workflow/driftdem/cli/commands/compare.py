"""`driftdem compare`."""

import json
import os
from argparse import Namespace

import stim

from driftdem.cli import inputs
from driftdem.errors import DataWarning, prefixed, warn
from driftdem.files.models import read_circuit
from driftdem.logical.compare import compare
from driftdem.rates.file import load_rates
from driftdem.rates.table import Rates
from driftdem.reporting.changes_text import compare_lines


def run(options: Namespace) -> None:
    rates, other = load_rates(options.rates), _rates_or_circuit(options.to)
    with prefixed(f"{options.rates} and {options.to}: "):
        result = compare(rates, other, decoder=options.decoder, effort=options.effort)
    warn(*map(DataWarning, result["warnings"]))
    sides = [options.rates, options.to][:: 1 if isinstance(other, Rates) else -1]
    print(
        json.dumps(result, indent=2) if options.json else "\n".join(compare_lines(result, *sides))
    )


def _rates_or_circuit(path: str) -> Rates | stim.Circuit:
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(4) == b"PAR1":  # how every Parquet file begins
                return load_rates(path)
    return read_circuit(inputs.circuit_file(path))
