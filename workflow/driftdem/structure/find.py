"""The structure of any stim circuit or detector error model."""

import warnings
from contextlib import suppress

import stim

from driftdem.errors import DataWarning, InputError
from driftdem.structure import generic
from driftdem.structure.decompose import decomposed, rejoined
from driftdem.structure.loops import Model, check_size, check_unrolled, measurements, shortened
from driftdem.structure.mechanisms import Error, is_graphlike, merge, parse
from driftdem.structure.model import Structure
from driftdem.structure.period import fold


def find_structure(model: Model) -> Structure:
    """Find the classes of error mechanism, and the cycle in which they repeat if there is one.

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
    # Passes are dropped in sixes, then in sixties: a period may be several passes long.
    for least in (12, 120):
        try:
            if stretched := _stretch(model, least):
                return stretched
        except InputError:
            if least == 120:
                raise
    return _analyse(model)


def _stretch(model: Model, least: int) -> Structure | None:
    """Analyse the model with a short loop, and lengthen the result if that loop is its bulk."""
    if (short := shortened(model, least)) is None:
        return None
    s = _analyse(short.model)
    extra = model.num_detectors - s.num_detectors
    covers = s.origin + s.width <= short.middle < s.origin + (s.repeats - 1) * s.width
    return s.with_cycles(s.cycles + extra // s.width) if covers and not extra % s.width else None


def _analyse(model: Model) -> Structure:
    check_unrolled(model)
    classes, silent = merge(rejoined(_errors(model)))
    if not classes:
        raise InputError("no error mechanism of the model flips a detector")
    points = model.get_detector_coordinates()
    coordinates = tuple(tuple(points[d]) for d in range(model.num_detectors))
    flat = Structure(
        tuple(classes),
        model.num_detectors,
        model.num_observables,
        coordinates=coordinates if any(coordinates) else (),
        silent=silent,
    )
    folded = fold(flat)
    # A code measured once can repeat in space, which is no cycle.
    return flat if folded.repeats > measurements(model) else folded


def _errors(model: Model) -> list[Error]:
    """The model's errors, decomposed into edges if all of them can be."""
    if isinstance(model, stim.DetectorErrorModel):
        errors = list(parse(model))
        if all(is_graphlike(pieces) for pieces, _ in errors):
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
        raise InputError(f"stim cannot analyse the circuit: {str(error).splitlines()[0]}") from None
    check_unrolled(dem)
    return list(parse(dem))
