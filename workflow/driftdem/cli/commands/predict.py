"""`driftdem predict`."""

import os
from argparse import Namespace

import numpy as np

from driftdem.cli import inputs
from driftdem.cli.outputs import check_output, summarise
from driftdem.decoding.predict import predict
from driftdem.decoding.selection import post_selection
from driftdem.decoding.statistics import failures
from driftdem.errors import InputError, prefixed
from driftdem.events.formats import write_flips
from driftdem.events.read import read_events
from driftdem.files.models import read_circuit
from driftdem.files.output import STANDARD_STREAM, is_standard_output, output
from driftdem.rates.file import load_rates

_PLOTS = ".png", ".pdf", ".svg"
_PLOTTED = np.linspace(1, 0.05, 96)  # parts of the shots
_LINES = 1 << 16  # written at once


def run(options: Namespace) -> None:
    shots = inputs.shots(options)
    circuit = [inputs.circuit_file(options.circuit)] if options.circuit else []
    files = inputs.expanded([*circuit, *shots, *options.sweep, *options.obs_in])
    outputs = _checked_outputs(options, [options.rates, *files])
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
        actual, p_wrong = record.flips(), None
        if options.confidence_plot and actual is None:
            raise InputError("--confidence_plot counts failures, so it needs the true flips")
        settings = {"decoder": options.decoder, "shot": options.shot}
        if options.confidence_out or options.confidence_plot:
            predicted, p_wrong = predict(rates, record.events, return_confidence=True, **settings)
        else:
            predicted = predict(rates, record.events, **settings)
        lines = _summary(predicted, actual, p_wrong)
    write_flips(options.out, predicted, options.out_format)
    if options.confidence_out and p_wrong is not None:
        _write_probabilities(options.confidence_out, p_wrong)
    if options.confidence_plot and actual is not None and p_wrong is not None:
        from driftdem.reporting.selection import save_selection  # Matplotlib is slow to import

        save_selection(
            options.confidence_plot, post_selection(predicted, actual, p_wrong, _PLOTTED)
        )
    if lines:
        summarise(next(filter(is_standard_output, outputs), options.out), *lines)


def _checked_outputs(options: Namespace, sources: list[str]) -> list[str]:
    """The paths to be written, which must be writable and differ from each other and the inputs."""
    flags: dict[str, str] = {}
    paths = {
        f"--{name}": getattr(options, name) for name in ("out", "confidence_out", "confidence_plot")
    }
    for flag, path in paths.items():
        if path is None:
            continue
        if not path or os.path.isdir(path) or path.endswith(os.sep):
            raise InputError(f"{flag} {path!r} is a folder; name a file")
        check_output(path, sources)
        target = STANDARD_STREAM if is_standard_output(path) else os.path.realpath(path)
        if target in flags and target != os.devnull:
            raise InputError(f"{flags[target]} and {flag} would both write to {path}")
        flags[target] = flag
    if (
        options.confidence_plot
        and os.path.splitext(options.confidence_plot)[1].lower() not in _PLOTS
    ):
        raise InputError(f"--confidence_plot must end in one of {', '.join(_PLOTS)}")
    return list(flags)


def _write_probabilities(path: str, p: np.ndarray) -> None:
    with output(path) as temporary, temporary.open("w", newline="\n") as file:
        for first in range(0, len(p), _LINES):
            file.write("".join(map("{:.6g}\n".format, p[first : first + _LINES].tolist())))


def _summary(
    predicted: np.ndarray, actual: np.ndarray | None, p_wrong: np.ndarray | None
) -> list[str]:
    """The failures that are counted and those that the confidence expects, as far as known."""
    lines = []
    if actual is not None:
        score = failures(predicted, actual)
        lines.append(
            f"failures: {score.errors} / {score.shots} = {score.rate:.4g} "
            f"(95% interval {score.low:.4g} to {score.high:.4g})"
        )
    if p_wrong is not None:
        lines.append(f"mean probability of a wrong prediction: {p_wrong.mean():.4g}")
    if actual is not None and p_wrong is not None:
        row = "{:>5} {:>10} {:>10} {:>9} {:>9} {:>9}  {}".format
        lines.append(
            row("kept", "shots", "threshold", "stated", "failures", "rate", "95% interval")
        )
        for x in post_selection(predicted, actual, p_wrong):
            numbers = f"{x.threshold:.3g}", f"{x.stated:.3g}", x.errors, f"{x.rate:.3g}"
            lines.append(row(f"{x.kept:.0%}", x.shots, *numbers, f"{x.low:.3g} to {x.high:.3g}"))
    return lines
