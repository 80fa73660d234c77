"""`driftdem predict`."""

from argparse import Namespace

from driftdem.cli import inputs
from driftdem.cli.outputs import check_output, summarise
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import failures
from driftdem.errors import InputError, prefixed
from driftdem.events.formats import write_flips
from driftdem.events.read import read_events
from driftdem.files.models import read_circuit
from driftdem.rates.file import load_rates


def run(options: Namespace) -> None:
    shots = inputs.shots(options)
    circuit = [inputs.circuit_file(options.circuit)] if options.circuit else []
    files = inputs.expanded([*circuit, *shots, *options.sweep, *options.obs_in])
    check_output(options.out, [options.rates, *files])
    rates = load_rates(options.rates)
    if not rates.structure.num_observables:
        raise InputError(f"{options.rates}: the model has no observables to predict")
    record = read_events(
        shots,
        read_circuit(circuit[0]) if circuit else rates.structure,
        observables=options.obs_in,
        observables_format=options.obs_in_format,
        **inputs.reading(options),
    )
    with prefixed(f"{options.rates}: "):
        predicted = predict(rates, record.events, decoder=options.decoder, shot=options.shot)
        actual = record.flips()
        score = None if actual is None else failures(predicted, actual)
    write_flips(options.out, predicted, options.out_format)
    if score:
        summarise(
            options.out,
            f"failures: {score.errors} / {score.shots} = {score.rate:.4g} "
            f"(95% interval {score.low:.4g} to {score.high:.4g})",
        )
