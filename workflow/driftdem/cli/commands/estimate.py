"""`driftdem estimate`."""

import os
from argparse import Namespace
from dataclasses import replace

from driftdem.cli import inputs
from driftdem.cli.outputs import check_output, summarise
from driftdem.cli.parser import METHOD_OPTIONS
from driftdem.compat.warnings import stored_warnings
from driftdem.errors import InputError, collected_warnings, prefixed, warn, warnings_info
from driftdem.estimation.estimate import estimate
from driftdem.events.folder import experiment_folder
from driftdem.events.load import name_of
from driftdem.events.read import read_events
from driftdem.files.models import read_circuit, read_dem
from driftdem.files.output import output
from driftdem.rates.file import load_rates, save_rates
from driftdem.rates.table import Rates
from driftdem.structure.find import find_structure
from driftdem.structure.names import plural


def run(options: Namespace) -> None:
    shots = inputs.shots(options)
    if not (options.circuit or options.dem or os.path.isdir(shots[0])):
        raise InputError("name a --circuit or a --dem, or an experiment folder with --in")
    settings = {name: v for name in METHOD_OPTIONS if (v := getattr(options, name)) is not None}
    for name in settings:
        if options.method not in METHOD_OPTIONS[name]:
            raise InputError(f"--{name} goes with --method {' or '.join(METHOD_OPTIONS[name])}")
    source = options.dem or inputs.circuit_file(options.circuit or shots[0])
    check_output(options.out, inputs.expanded([source, *shots, *options.sweep, *options.prior]))

    prior = [load_rates(path) for path in options.prior]
    model = read_dem(source) if options.dem else read_circuit(source)
    with collected_warnings() as found:
        with prefixed(f"{source}: "):
            structure = find_structure(model)
        events = read_events(shots, model, **inputs.reading(options)).events
    warn(*found)
    with prefixed(", ".join(map(name_of, shots)) + ": "):
        rates = estimate(
            structure,
            events,
            method=options.method,
            axis=options.axis,
            pairs_only=options.pairs_only,
            discover=options.discover,
            post_selected=options.post_selected,
            prior=prior or None,
            **settings,
        )
    used = [source, *(file for path in shots for file in _events_in(path)), *options.sweep]
    provenance = {
        "inputs": [inputs.described(file) for file in dict.fromkeys([*used, *options.prior])],
        **warnings_info([*found, *stored_warnings(rates.info)]),
    }
    with output(options.out) as temporary:
        save_rates(replace(rates, info=rates.info | provenance), temporary)
    summarise(options.out, *_summary(rates, events.shots, chosen=options.axis is None))


def _events_in(path: str) -> list[str]:
    """The files behind one run's detection events. A folder's true flips are not among them."""
    if not os.path.isdir(path):
        return [path]
    folder = experiment_folder(path)
    files = [folder.events, folder.sweep, folder.circuit if folder.measurements else None]
    return [str(file) for file in files if file]


def _summary(rates: Rates, shots: int, *, chosen: bool) -> list[str]:
    s, info = rates.structure, rates.info
    cycles = plural(s.cycles, "cycle") if s.loops else "no repeating cycle"
    if len(s.loops) > 1:
        cycles += f" with {len(s.loops)} repeating blocks"
    shown = (*METHOD_OPTIONS, "period", "pairs_only")
    settings = [
        name if info[name] is True else f"{name} {info[name]:.10g}"
        for name in shown
        if info.get(name)
    ]
    values = rates.bins * len(rates.owner)
    lines = [
        f"record: {plural(shots, 'shot')} of {plural(s.num_detectors, 'detector')}, {cycles}",
        f"axis: {rates.axis}{' (chosen from the shape of the record)' if chosen else ''}",
        f"method: {', '.join([info['method'], *settings])}",
        f"rates: {plural(len(s.classes), 'class', 'classes')} of error in "
        f"{plural(rates.bins, 'time bin')}; {info.get('clipped', 0):,} of "
        f"{plural(values, 'value')} clipped",
    ]
    if "discovery" in info:
        added = plural(len(info["discovery"]["mechanisms"]), "class", "classes")
        pointer = "; `driftdem findings` gives the causes" if info["discovery"]["causes"] else ""
        lines.append(f"discovered: {added} of error that the model lacks{pointer}")
    return lines
