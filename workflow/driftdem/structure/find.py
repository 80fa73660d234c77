"""The structure of any stim circuit or detector error model."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import stim

from driftdem.errors import DataWarning, InputError
from driftdem.limits import MAX_CLASSES
from driftdem.structure import generic
from driftdem.structure.channels import circuit_text
from driftdem.structure.clock import Clock
from driftdem.structure.decompose import decomposed, tidied
from driftdem.structure.loops import Model, check_size, check_unrolled, shortened
from driftdem.structure.mechanisms import Error, is_graphlike, merge, parse
from driftdem.structure.model import Component, Structure
from driftdem.structure.names import point_text, some
from driftdem.structure.period import END_CYCLES, coverage, fold

_MOSTLY = 0.75  # with this share of its detectors in loops, a model is left in its own order
_NOISELESS_SHOTS = 64  # a random detector is silent in all of them once in 10^19 times


def find_structure(model: Model) -> Structure:
    """Find the classes of error mechanism, and the loops in which they repeat.

    A noiseless circuit is given generic noise first.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a stim circuit or DEM, not {type(model).__name__}")
    check_size(model)
    if not model.num_detectors:
        raise InputError("the model has no detectors")
    if isinstance(model, stim.Circuit) and generic.is_noiseless(model):
        warnings.warn(
            "the circuit is noiseless, so its mechanisms come from generic noise: depolarizing "
            f"and measurement errors of {generic.STRENGTH} on every operation",
            DataWarning,
            stacklevel=2,
        )
        model = generic.with_generic_noise(model)
    if isinstance(model, stim.DetectorErrorModel):
        return _folded(model)
    try:
        return replace(_folded(model), circuit=circuit_text(model))
    except _Unanalysable:
        _refuse_random(model)
        raise


class _Unanalysable(InputError):
    """Stim gives no detector error model for the circuit."""


def _refuse_random(circuit: stim.Circuit) -> None:
    """Name the detectors and observables that are random without noise, if there are any."""
    try:
        check_unrolled(circuit)
        named, where = circuit, ""
    except InputError:
        named, where = (
            shortened(circuit, 12)[0],
            " (numbered with its long REPEAT blocks cut short)",
        )
    try:
        sampler = named.without_noise().compile_detector_sampler(seed=0)
        detectors, observables = sampler.sample(_NOISELESS_SHOTS, separate_observables=True)
    except (ValueError, IndexError):
        return
    random = np.flatnonzero(detectors.any(axis=0)).tolist()
    points = named.get_detector_coordinates(random)
    names = [f"D{d} at {point_text(points[d])}" if points[d] else f"D{d}" for d in random]
    names += [f"L{k}" for k in np.flatnonzero(observables.any(axis=0))]
    if names:
        raise InputError(
            f"the circuit is non-deterministic: even without noise, {some(names)} "
            f"{'is' if len(names) == 1 else 'are'} random{where}"
        ) from None


def _folded(model: Model) -> Structure:
    # Passes are dropped in sixes, then in sixties: a period may be several passes long.
    for least in (12, 120):
        try:
            if lengthened := _from_shortened(model, least):
                return lengthened
        except InputError:
            if least == 120:
                raise
    return _analyse(model)


def _from_shortened(model: Model, least: int) -> Structure | None:
    """Analyse the model with short blocks, and lengthen the result if each lies within a loop."""
    short, cuts = shortened(model, least)
    if not cuts:
        return None
    s = _analyse(short, widest=max(cut.width for cut in cuts) * least // 2)
    if not s.loops or s.order:
        return None
    repeats = [loop.repeats for loop in s.loops]
    for at, detectors, width in cuts:
        loop = s.loops[k := s.loop_of(at)]
        # The loop must be the block's own: it covers a pass on each side, and fits in twice.
        margin = max(loop.width, width)
        inside = loop.origin + margin <= at <= loop.end - margin
        if not inside or detectors % loop.width or loop.width > width * least // 2:
            return None
        repeats[k] += detectors // loop.width
    s = s.with_repeats(repeats)
    return s if s.num_detectors == model.num_detectors else None


def _analyse(model: Model, widest: int | None = None) -> Structure:
    """Fold the model with its detectors as they come or, if that shows far more cycles, sorted."""
    check_unrolled(model)
    size = model.num_detectors
    errors, clock = tidied(_errors(model), size), Clock.of(model)
    best = fold(_flat(model, errors, clock), clock, widest)
    # A shortened model cannot be sorted, and one that is a loop and its ends has no need.
    ends = size - best.loop.width * best.loop.repeats
    for order in [] if widest or ends <= END_CYCLES * best.loop.width else clock.orders():
        if coverage(best.loops) < size * _MOSTLY:
            rank, moved = np.argsort(order).tolist(), clock.reordered(order)
            renamed = [(tuple(sorted(_renamed(e, rank) for e in ps)), p) for ps, p in errors]
            flat = replace(_flat(model, renamed, moved), order=tuple(order.tolist()))
            other = fold(flat, moved, widest)
            if coverage(other.loops) > coverage(best.loops) + size * (1 - _MOSTLY):
                best = other
    if len(best.classes) > MAX_CLASSES:
        raise InputError(
            f"the model has {len(best.classes):,} mechanisms that are no copies of others in a "
            f"repeating cycle; the limit is {MAX_CLASSES:,}"
        )
    return best


def _flat(model: Model, errors: list[Error], clock: Clock) -> Structure:
    classes, silent = merge(errors)
    if not classes:
        raise InputError("no error mechanism of the model flips a detector")
    sizes = model.num_detectors, model.num_observables
    return Structure(tuple(classes), *sizes, coordinates=clock.points, silent=silent)


def _renamed(component: Component, rank: list[int]) -> Component:
    return Component(tuple(sorted(rank[d] for d in component.detectors)), component.observables)


def _errors(model: Model) -> list[Error]:
    """The model's errors, decomposed into edges if all of them can be."""
    if isinstance(model, stim.DetectorErrorModel):
        errors = list(parse(model))
        if all(is_graphlike(components) for components, _ in errors):
            return errors
        return decomposed(errors, [e for e in errors if is_graphlike(e[0])]) or errors
    with suppress(InputError):
        return _analysed(model, decompose=True)
    errors = _analysed(model, decompose=False)
    with suppress(InputError):  # say, only Y errors: generic noise supplies the X and Z edges
        guide = _analysed(generic.with_generic_noise(model), decompose=True)
        return decomposed(errors, guide) or errors
    return errors


def _analysed(circuit: stim.Circuit, *, decompose: bool) -> list[Error]:
    try:
        dem = circuit.detector_error_model(
            decompose_errors=decompose, flatten_loops=True, approximate_disjoint_errors=True
        )
    except (ValueError, IndexError) as error:
        raise _Unanalysable(
            f"stim cannot analyse the circuit: {str(error).splitlines()[0]}"
        ) from None
    check_unrolled(dem)
    return list(parse(dem))
