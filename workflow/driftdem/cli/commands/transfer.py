"""`driftdem transfer`."""

from argparse import Namespace
from dataclasses import replace

from driftdem.chip.transfer import transfer
from driftdem.cli import inputs
from driftdem.cli.outputs import check_output, summarise
from driftdem.errors import InputError, prefixed
from driftdem.files.models import read_circuit
from driftdem.files.output import output
from driftdem.rates.file import load_rates, save_rates
from driftdem.structure.names import plural


def run(options: Namespace) -> None:
    source = inputs.circuit_file(options.circuit)
    check_output(options.out, [*options.rates, source])
    circuit, earlier = read_circuit(source), [load_rates(path) for path in options.rates]
    for path, rates in zip(options.rates, earlier, strict=True):
        if not rates.structure.circuit:
            raise InputError(f"{path}: these rates come from a DEM, so they name no qubits")
    with prefixed(f"{source}: "):
        rates = transfer(earlier, circuit)
    used = {"inputs": [inputs.described(path) for path in (source, *options.rates)]}
    with output(options.out) as temporary:
        save_rates(replace(rates, info=rates.info | used), temporary)
    classes = plural(len(rates.structure.classes), "class", "classes")
    summarise(
        options.out,
        f"rates: {classes} of error, from {plural(len(earlier), 'earlier run')}",
        f"never seen: {plural(len(rates.info['unseen']), 'operation')}",
    )
