"""The user's circuit, with the fitted noise."""

import warnings

import numpy as np
import stim
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from driftdem.diagnosis.regression import Regression, class_means, regress, shares_of_rows
from driftdem.diagnosis.strengths import sources_of
from driftdem.errors import DataWarning
from driftdem.rates.table import Rates
from driftdem.sources.sources import Sources
from driftdem.structure.channels import rewritten
from driftdem.structure.snapshot import Snapshot

_LEAST = 1e-3  # of the circuit's own noise: at zero a channel's errors would leave the DEM
_FALSE_ALARMS = 1e-3
_NOTABLE = 0.02  # of all errors: a smaller departure is not worth a warning
_UNEVEN = 0.1  # of all errors: cycles that differ by less may differ by chance
_TIE_BREAK = 1e-4  # weight of "like its neighbours" against "adds up to the source"


def to_circuit(rates: Rates, shot: int | None = None) -> stim.Circuit:
    """The circuit behind `rates`, with each noise channel at its fitted strength.

    That is the strength at `shot` (-1 is the last), or else the average over the record. The
    channels of one source keep their proportions. A `DataWarning` says by how much the rates
    depart from what these channels can express.
    """
    return stim.Circuit(fitted_text(rates, shot))


def fitted_text(rates: Rates, shot: int | None = None) -> str:
    """The same as text, which `str` would round to six digits."""
    sources, snapshot = sources_of(rates), rates.snapshot(shot)
    fit = regress(rates, sources.loadings, snapshot)
    factors = np.maximum(_member_factors(sources, fit.factors), _LEAST)
    for departure in _departures(snapshot, fit, factors @ sources.own):
        warnings.warn(departure, DataWarning, stacklevel=3)
    factor = dict(zip(sources.members, factors.tolist(), strict=True))
    circuit = stim.Circuit(rates.structure.circuit)
    return rewritten(circuit, lambda channel, owner: channel.text(factor.get(owner, 1))) + "\n"


def _member_factors(sources: Sources, factors: np.ndarray) -> np.ndarray:
    """Each operation's factor. One in several sources is set so that all of them add up."""
    shares = sources.shares
    found = shares @ factors / shares.sum(axis=1)
    _, group = connected_components(sparse.csr_array(shares @ shares.T), directed=False)
    for label in np.unique(group[np.diff(shares.indptr) > 1]):
        from scipy.optimize import nnls

        members = np.flatnonzero(group == label)
        held = np.unique(shares[members].indices)
        design = np.vstack(
            [shares[members][:, held].toarray().T, _TIE_BREAK * np.eye(len(members))]
        )
        found[members] = nnls(design, np.append(factors[held], _TIE_BREAK * found[members]))[0]
    return found


def _departures(snapshot: Snapshot, fit: Regression, written: np.ndarray) -> list[str]:
    """Each is the summed absolute difference over all mechanisms, as a share of their sum."""
    s, found = snapshot.structure, []
    total = fit.seen @ s.copies
    off = abs(fit.seen - written) @ s.copies / total
    chance = np.minimum(np.sqrt(2 / np.pi * fit.variance), fit.seen) @ s.copies / total
    squares = ((fit.seen - written) ** 2 / fit.variance).sum()
    if off - chance > _NOTABLE and chdtrc(fit.freedom, squares) < _FALSE_ALARMS:
        worst = s.labels[np.argmax(abs(fit.seen - written) * s.copies)]
        found.append(
            f"the rates depart from what the circuit's channels can express by {off:.0%} of all "
            f"errors, where chance would explain {chance:.0%}; most of all at {worst}"
        )
    means = class_means(snapshot)
    apart = (shares_of_rows(snapshot) * abs(snapshot.bulk - means[: s.bulk])).sum(axis=0)
    if (uneven := apart @ s.copies[: s.bulk] / (means @ s.copies)) > _UNEVEN:
        found.append(
            f"the rates differ from cycle to cycle, by {uneven:.0%} of all errors; "
            "the circuit has their average in every cycle"
        )
    return found
