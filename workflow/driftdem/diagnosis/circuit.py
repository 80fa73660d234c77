"""The user's circuit, with the fitted noise."""

from collections.abc import Iterator

import numpy as np
import stim
from scipy.special import chdtrc

from driftdem.chip.observed import bounded_attenuation, class_means, shares_of_rows
from driftdem.diagnosis.strengths import Strengths, strengths
from driftdem.errors import Concern, DataWarning, warn
from driftdem.leakage.views import decoder_rates
from driftdem.rates.factored import faults_of
from driftdem.rates.table import Rates, require_rates
from driftdem.sources.writer import in_circuits_mix, noisy_text
from driftdem.structure.snapshot import Snapshot

_FALSE_ALARMS = 1e-3
_NOTABLE = 0.02  # of all errors: a smaller departure is not worth a warning
_UNEVEN = 0.1  # of all errors: cycles that differ by less may differ by chance


def to_circuit(rates: Rates, shot: int | None = None) -> stim.Circuit:
    """The circuit behind `rates`, with the fitted noise of each operation.

    That is the noise at `shot` (-1 is the last), or else the average over the record. A channel
    keeps its form unless the record shows another mix of Paulis, and an operation without noise
    gets some if the record shows it. A `DataWarning` says what the circuit cannot express.
    """
    return stim.Circuit(fitted_text(rates, shot))


def fitted_text(rates: Rates, shot: int | None = None) -> str:
    """The same as text, which `str` would round to six digits."""
    require_rates(rates)
    found = strengths(decoder_rates(rates))
    snapshot, rows = found.steady.snapshot(shot), None
    if shot is not None and rates.axis == "shots" and rates.bins > 1:
        rows = rates.row(shot % int(rates.edges[-1]))
    warn(_misfit(found, snapshot, rows), _uneven(snapshot), *_inexpressible(rates))
    circuit = stim.Circuit(rates.structure.circuit)
    # Leakage is no mix of Paulis, and as independent errors it distorts the one that is fitted.
    p = in_circuits_mix(found.errors, found.background(rows), always=rates.leakage is not None)
    return noisy_text(circuit, found.errors, p, found.added(rows)) + "\n"


def _misfit(found: Strengths, snapshot: Snapshot, rows: int | None) -> DataWarning | None:
    """The summed absolute difference over all mechanisms, as a share of their sum."""
    s, fit = snapshot.structure, found.fit
    seen, written = (
        bounded_attenuation(class_means(snapshot)),
        fit.factors * found.drift(rows) @ fit.design,
    )
    variance = fit.observed.variance(written)
    if rows is not None:
        variance = np.maximum(variance, (2 * found.steady.pooled(rows).stderr) ** 2)
    total = seen @ s.copies
    off = abs(seen - written) @ s.copies / total
    chance = np.minimum(np.sqrt(2 / np.pi * variance), seen) @ s.copies / total
    squares = ((seen - written) ** 2 / variance).sum()
    if off - chance <= _NOTABLE or chdtrc(len(seen), squares) >= _FALSE_ALARMS:
        return None
    worst = s.labels[np.argmax(abs(seen - written) * s.copies)]
    return DataWarning(
        f"the rates depart from what the circuit's channels can express by {off:.0%} of all "
        f"errors, where chance would explain {chance:.0%}; most of all at {worst}",
        Concern.MISFIT,
    )


def _uneven(snapshot: Snapshot) -> DataWarning | None:
    s, means = snapshot.structure, class_means(snapshot)
    apart = (shares_of_rows(snapshot) * abs(snapshot.bulk - means[: s.bulk])).sum(axis=0)
    if (uneven := apart @ s.copies[: s.bulk] / (means @ s.copies)) <= _UNEVEN:
        return None
    return DataWarning(
        f"the rates differ from cycle to cycle, by {uneven:.0%} of all errors; "
        "the circuit has their average in every cycle"
    )


def _inexpressible(rates: Rates) -> Iterator[DataWarning]:
    if rates.leakage is not None:
        yield DataWarning(
            "stim cannot express the record's leakage, so the circuit has it as stronger channels, "
            "each with its stated mix of Paulis; `budget` has the operations' own strengths"
        )
    if not all(fault.errors for fault in faults_of(rates)):
        message = "the circuit leaves out a fault that no operation explains"
        yield DataWarning(message, Concern.UNEXPLAINED)
