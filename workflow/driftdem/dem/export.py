"""Rates as a stim detector error model."""

import stim

from driftdem.leakage.views import decoder_rates
from driftdem.rates.table import Rates, require_rates
from driftdem.structure.writer import DemWriter


def to_dem(rates: Rates, shot: int | None = None) -> stim.DetectorErrorModel:
    """The model, with the input's detectors, observables, coordinates and decompositions.

    On the shots axis it is that of `shot`, or the time average if none is named; -1 is the last.
    """
    require_rates(rates)
    return DemWriter(rates.structure).dem(decoder_rates(rates).snapshot(shot))
