"""Two views of rates that were fitted to a leaky record: without leakage, and for decoders."""

from dataclasses import replace

import numpy as np

from driftdem.rates.factored import Factored
from driftdem.rates.table import HIGHEST, Rates, Table


def pauli_rates(rates: Rates) -> Rates:
    """The rates of the Pauli errors that remain beside leakage, with their standard errors."""
    table, leakage = rates.table, rates.leakage
    if isinstance(table, Factored) and table.moved is not None:  # a file of release 2
        return replace(rates, table=replace(table, level=table.level / table.moved, moved=None))
    if leakage is None:
        return rates
    if isinstance(table, Factored):
        # The copies of a class differ mostly because leaks build up in the course of a shot.
        mean = np.bincount(rates.owner, table.level) / np.bincount(rates.owner)
        rates = replace(rates, table=replace(table, level=mean.astype(np.float32)[rates.owner]))
    return _scaled(rates, leakage.pauli, leakage.pauli_spread)


def decoder_rates(rates: Rates) -> Rates:
    """The rates that decoders and exported DEMs use: leakage counts as independent errors."""
    if rates.leakage is None:
        return rates
    return _scaled(rates, rates.leakage.decoder, np.zeros(len(rates.leakage.decoder)))


def _scaled(rates: Rates, factor: np.ndarray, spread: np.ndarray) -> Rates:
    """Each class times its `factor`, with a relative variance of at least `spread`."""
    table, owner = rates.table, rates.owner
    by, least = factor[owner].astype(np.float32), spread[owner].astype(np.float32)
    if isinstance(table, Factored):
        table = replace(table, level=table.level * by, spread=np.maximum(table.spread, least))
    else:
        table = _scaled_table(table, by, least)
    once = slice(len(factor) - len(rates.ends), None)
    ends = _scaled_table(Table(*rates.ends.T), factor[once], spread[once])
    return replace(rates, table=table, ends=np.column_stack(ends), leakage=None)


def _scaled_table(table: Table, factor: np.ndarray, spread: np.ndarray) -> Table:
    p = np.minimum(table.p * factor, np.maximum(table.p, HIGHEST))
    return Table(p, np.maximum(table.stderr * factor, p * np.sqrt(spread)))
