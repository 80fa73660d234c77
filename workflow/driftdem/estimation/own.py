"""An estimator in a Python file of the user's. docs/own-methods.md describes the interface."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from driftdem.correlators.counts import Counts
from driftdem.errors import InputError, prefixed
from driftdem.estimation.methods import Method
from driftdem.events.record import Events
from driftdem.files import plugin
from driftdem.rates.table import Rates, Table
from driftdem.structure.loops import Model
from driftdem.windows.bins import subset_labels
from driftdem.windows.estimates import Windows


class Data:
    """What `estimate(data)` is given: a record's parity counts, and nothing of the true noise."""

    def __init__(self, windows: Windows, record: tuple[Model, Events] | None) -> None:
        self._windows, self._record = windows, record
        self.axis = windows.counts.axis
        self.edges = windows.edges
        self.samples = windows.samples.copy()
        self.odd = windows.counts.odd.astype(np.int64)

    @cached_property
    def subsets(self) -> list[str]:
        return subset_labels(self._windows.counts)

    @cached_property
    def mechanisms(self) -> list[str]:
        windows, nothing = self._windows, np.zeros((0, 0))
        table = Table(nothing, nothing)
        rates = Rates(windows.structure, self.axis, self.edges, table, nothing, apart=windows.apart)
        return rates.labels[: len(rates.owner)]

    @cached_property
    def variance(self) -> np.ndarray:
        """[bins, mechanisms]: of the estimate from one sample, as measured around each bin."""
        return self._windows.variance(1)

    @property
    def model(self) -> Model:
        return self._recorded()[0]

    @cached_property
    def events(self) -> np.ndarray:
        events = self._recorded()[1]
        return np.array(events.block(0, events.shots))

    def invert(self, odd: Any, samples: Any) -> np.ndarray:
        """p[rows, mechanisms] from counts odd[rows, subsets] out of samples[rows]: Eqs. 1 and 2."""
        odd, samples = np.atleast_2d(odd), np.atleast_1d(samples)
        if samples.ndim != 1 or odd.shape != (len(samples), self.odd.shape[1]):
            raise InputError(
                f"invert takes odd[rows, {self.odd.shape[1]}] and samples[rows], not the shapes "
                f"{odd.shape} and {samples.shape}"
            )
        # Weights may add up to less than one sample, below which the inversion takes none.
        least = np.maximum(samples, 1)
        odd = odd * np.divide(least, samples, out=np.zeros(len(least)), where=samples > 0)[:, None]
        return self._windows.invert(odd, least)

    def _recorded(self) -> tuple[Model, Events]:
        if self._record is None:
            raise InputError("to read the events or the model, give the estimator `events: true`")
        return self._record


@dataclass(frozen=True)
class OwnMethod(Method):
    """Calls `estimate(data, **arguments)` in `file`, which sees the `record` if there is one."""

    name: str = "python"
    file: str = ""
    arguments: dict[str, Any] = field(default_factory=dict)
    record: tuple[Model, Events] | None = None

    def fit_counts(self, counts: Counts) -> Rates:
        windows = Windows(counts)
        data = Data(windows, self.record)
        result = plugin.call(self.file, "estimate", data, **self.arguments)
        with prefixed(f"{self.file}: estimate returned "):
            if isinstance(result, Rates):
                rates = _of_this_record(result, counts)
            else:
                rates = _from_tables(result, windows, len(data.mechanisms))
        about = {"method": self.name, "file": Path(self.file).name, "options": self.arguments}
        return replace(rates, info=rates.info | about)


def _of_this_record(rates: Rates, counts: Counts) -> Rates:
    same = (rates.axis, rates.edges[-1]) == (counts.axis, counts.edges[-1])
    if not same or rates.structure.labels != counts.structure.labels:
        raise InputError("the rates of another model, axis or length than the record's")
    return rates


def _from_tables(result: Any, windows: Windows, mechanisms: int) -> Rates:
    """Low estimates are raised and the first and last cycles added, as for the window methods."""
    has_stderr = isinstance(result, tuple) and len(result) == 2
    shape = windows.bins, mechanisms
    # A noisy estimate may fall below zero, but `invert` gives nothing below -1.
    p = _table(result[0] if has_stderr else result, "probabilities", shape, least=-1)
    if has_stderr:
        stderr = _table(result[1], "standard errors", shape, least=0)
    else:
        stderr = windows.whole()[1][None]  # no estimate is more exact, so it sets the floor
    rows = max(len(p), len(stderr))
    p, stderr = (np.array(np.broadcast_to(x, (rows, mechanisms))) for x in (p, stderr))
    edges = windows.edges if rows > 1 else windows.edges[[0, -1]]
    rates = windows.finish(edges, np.minimum(p, 1 - p), stderr, "python", has_stderr=has_stderr)
    return rates if has_stderr else replace(rates, table=Table(rates.p, np.zeros_like(p)))


def _table(values: Any, what: str, shape: tuple[int, int], least: int) -> np.ndarray:
    try:
        table = np.asarray(values)
    except ValueError:  # rows of several lengths
        table = np.array(None)
    if table.dtype.kind not in "fiu":
        raise InputError(f"{values!r:.60}, not an array of {what}")
    if table.shape not in (shape, shape[1:], (1, shape[1])):
        raise InputError(f"{what} of shape {table.shape}, not [bins, mechanisms] = {shape}")
    table = np.atleast_2d(table).astype(float)
    wrong = ~((table >= least) & (table <= 1))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(f"{table[row, column]:g} among its {what}, in row {row}, column {column}")
    return table
