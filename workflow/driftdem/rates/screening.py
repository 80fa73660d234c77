"""A look at a sample of the record, for signs that it is not what its model describes."""

import warnings

import numpy as np

from driftdem.errors import DataWarning
from driftdem.events.record import Events
from driftdem.rates.check.names import some
from driftdem.structure.algebra import probability
from driftdem.structure.decompose import connected
from driftdem.structure.model import Structure

_ROWS = 8192  # shots, or stretches of one long shot
_COLUMNS = 2048  # detectors of each row
_PAIRED = 256  # of which these many are compared two by two
_PLACES = 16  # in the record, from which the rows are taken
_ENOUGH = 100  # rows, below which a fraction says little
_SIGNIFICANT = 6  # standard errors
_VOTES = 3
_NEGLIGIBLE = 0.03  # a link's prior, relative to its detector's strongest link
_FOREIGN = 0.1  # share of the votes that may go to a partner with no link
_UNCORRELATED = 0.15  # least share of the model's correlation that a record shows


def check_record(structure: Structure, events: Events) -> list[str]:
    """Warn of dead or stuck detectors, raw syndromes and events from another circuit.

    Returns the messages too. Its cost does not grow with the record.
    """
    first, bits = _sample(structure, events)
    doubts = _doubts(structure, first, bits) if len(bits) >= _ENOUGH else []
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return doubts


def _doubts(s: Structure, first: int, bits: np.ndarray) -> list[str]:
    fired, doubts = bits.mean(axis=0), []

    def names(mask: np.ndarray) -> str:
        return some([f"D{first + column}" for column in np.flatnonzero(mask)])

    if not fired.any():
        return [f"no detector fired in {len(bits):,} samples: the rates may be only upper bounds"]
    if (dead := (fired == 0) & (len(bits) * np.median(fired) > 30)).any():
        doubts.append(f"{names(dead)} never fired in {len(bits):,} samples: is a qubit not read?")
    if (stuck := fired > 0.75).any():
        doubts.append(f"{names(stuck)} fired always or nearly so: is the reference inverted?")
    paired = bits[:, :_PAIRED]
    shared = _shared(s, first, paired.shape[1])
    modelled = np.median(probability(2 * np.diag(shared)))
    if np.mean(abs(fired - 0.5) < 0.06) > 1 / 3 and modelled < 0.35:
        doubts.append(
            "detectors fire near 50% of the time: these may be raw syndromes or measurements, "
            "not detection events"
        )
    elif not doubts and _foreign(paired, shared):
        doubts.append(
            "the detectors are not correlated as the model says: are the events from another "
            "circuit, or their bits in another order?"
        )
    return doubts


def _sample(s: Structure, events: Events) -> tuple[int, np.ndarray]:
    """Rows of bits that all have the statistics of the detectors from the returned one on."""
    cycles = max(min(_PAIRED // max(s.loop.width, 1), 4), 2)
    stretches = (s.loop.repeats - 2) // cycles
    if not s.bulk or events.shots >= min(stretches, _ROWS) or stretches < 2:
        first = s.loop.origin if s.num_detectors > _COLUMNS else 0
        count = min(s.num_detectors - first, _COLUMNS)
        rows = [_bits(events, a, b, first, count) for a, b in _spread(events.shots, _ROWS)]
        return first, np.concatenate(rows)
    first, count = s.loop.origin + s.loop.width, cycles * s.loop.width
    shots = min(events.shots, -(-_ROWS // stretches))
    rows = [
        _bits(events, 0, shots, first + a * count, (b - a) * count).reshape(-1, count)[:, :_COLUMNS]
        for a, b in _spread(stretches, _ROWS)
    ]
    return first, np.concatenate(rows)


def _spread(length: int, most: int) -> list[tuple[int, int]]:
    """Evenly spaced ranges that cover `most` of `length`, or all of it."""
    if length <= most:
        return [(0, length)]
    starts = (place * length // _PLACES for place in range(_PLACES))
    return [(start, start + most // _PLACES) for start in starts]


def _bits(events: Events, shot: int, stop: int, first: int, count: int) -> np.ndarray:
    packed = events.raw(shot, stop, slice(first // 8, -(-(first + count) // 8)))
    return np.unpackbits(packed, axis=1, bitorder="little")[:, first % 8 :][:, :count]


def _foreign(bits: np.ndarray, shared: np.ndarray) -> bool:
    """Whether correlations lie where the model has no mechanism, or are absent where it has.

    Each detector votes for the few partners that it follows most closely. A hot gate, leakage or a
    wrong noise level then sways few votes.
    """
    x = bits.astype(np.float32)
    n, fired = len(x), x.mean(axis=0, dtype=float)
    apart = ~np.eye(len(fired), dtype=bool)
    both, links = x.T @ x / n * apart, shared * apart
    covariance = (both - np.outer(fired, fired)) * apart
    spread = np.sqrt(fired * (1 - fired))
    # Two rare detectors can meet by chance in a way that no normal tail allows for.
    z = covariance / np.maximum(np.outer(spread, spread), 1e-30) * np.sqrt(n) * (n * both >= 8)
    # A matching graph says nothing of how its separate bases are correlated.
    basis = connected(list(map(tuple, np.argwhere(links))), len(z))
    z *= basis[:, None] == basis
    closest = np.argsort(-z, axis=1)[:, :_VOTES]
    votes = np.take_along_axis(z, closest, 1) > _SIGNIFICANT
    unlinked = np.take_along_axis(links, closest, 1) < _NEGLIGIBLE * links.max(axis=1)[:, None]
    if (votes & unlinked).sum() > max(_FOREIGN * votes.sum(), 2 * _VOTES):
        return True
    contrast = np.maximum(1 - 2 * fired, 0)  # other errors dilute a mechanism's covariance
    expected = contrast @ links @ contrast * fired.sum() / max(np.trace(shared), 1e-30)
    noise = np.sqrt(2 * (both[links > 0].sum() + 1 / n) / n)
    return bool(covariance[links > 0].sum() + 3 * noise < _UNCORRELATED * expected)


def _shared(s: Structure, first: int, count: int) -> np.ndarray:
    """For each pair of these detectors, the summed prior of the mechanisms that flip both."""
    weight = np.maximum(np.minimum(s.prior, 1 - s.prior), 1e-12)
    repeats = np.array([c.repeats for c in s.classes])
    shared = np.zeros((count, count))
    cycles = max(first + count - s.loop.origin, 0) // max(s.loop.width, 1) + 1
    for cycle in range(min(repeats.max(), cycles)):
        columns = s.detectors + cycle * s.loop.width - first
        inside = (
            (s.detectors >= 0) & (columns >= 0) & (columns < count) & (cycle < repeats)[:, None]
        )
        owner, a, b = np.nonzero(inside[:, :, None] & inside[:, None, :])
        np.add.at(shared, (columns[owner, a], columns[owner, b]), weight[owner])
    return shared
