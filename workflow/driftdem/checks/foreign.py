"""Signs that a record holds raw syndromes, or the events of another circuit than the model's."""

import numpy as np

from driftdem.checks.paired import sites_over_time
from driftdem.checks.pairs import Pairs
from driftdem.errors import Concern, DataWarning
from driftdem.structure.names import percent

_MANY = 0.2  # of the sites, at which it is no longer a few bad qubits
_LASTING = 0.25  # correlation over two cycles: 0 for detection events, under 0.1 with leakage
_ABSENT = 0.15  # of the covariance that the model expects, once scaled to the detections
_FOREIGN = 0.2  # of the covariance, missing from the model's pairs
_ELSEWHERE = 0.08  # and found in others: a prior with errors that never happen is not foreign
_LEVEL = 1e-4


def other_events(pairs: Pairs) -> DataWarning | None:
    """Raw syndromes, or events that are correlated otherwise than the model says."""
    if not pairs.sample.fired.any():
        return None
    once, twice, sure = _memory(pairs)
    if (lasting := sure & (np.minimum(once, twice) > _LASTING)).sum() > _MANY * len(lasting):
        return DataWarning(
            f"at {lasting.sum()} of {len(lasting)} sites a detection lasts from cycle to cycle "
            f"(correlation {np.median(twice[lasting]):.2f} after two): these may be raw "
            "syndromes, not detection events, which are their changes",
            Concern.OTHER_EVENTS,
        )
    seen, stderr, _ = pairs.inside
    expected = _scaled_prior(pairs)
    absent = expected[(seen < _ABSENT * expected) & (seen + 3 * stderr < expected)].sum()
    significant = pairs.significant(_LEVEL)
    brief = significant.sum(axis=0) <= 2  # leakage joins two sites at many lags
    stray = pairs.outside.covariance[significant & brief].sum()
    noise = np.sqrt((stderr[expected > 0] ** 2).sum())
    if seen[expected > 0].sum() + 3 * noise < _ABSENT * expected.sum():
        found = f"its pairs show {percent(max(seen.sum(), 0) / expected.sum())} of the covariance"
    elif absent > _FOREIGN * expected.sum() and stray > _ELSEWHERE * abs(seen).sum():
        found = (
            f"{percent(absent / expected.sum())} of its covariance is absent, and "
            f"{percent(stray / (stray + abs(seen).sum()))} of the record's lies elsewhere"
        )
    else:
        return None
    return DataWarning(
        f"the detectors are not correlated as the model says ({found}): are the events from "
        "another circuit, or their bits in another order?",
        Concern.OTHER_EVENTS,
    )


def _scaled_prior(pairs: Pairs) -> np.ndarray:
    """The covariance of each shape inside the model, were the prior at the record's noise level."""
    prior, covariance = pairs.prior
    prior, fired = (pairs.sample.by_site(x) for x in (prior, pairs.sample.fired))
    level = np.median(fired) / np.median(prior) if np.median(prior) else 0
    # Other errors dilute a mechanism's covariance, and a dead site shows none.
    kept = np.clip(pairs.contrast / (1 - 2 * prior).clip(1e-9), 0, 1) * (fired > 0)
    return level * pairs.by_shape(covariance).clip(0) * np.outer(kept, kept)


def _memory(pairs: Pairs) -> tuple[np.ndarray, ...]:
    """Each site's correlation one and two cycles on, and whether the model lacks the last."""
    sample, significant = pairs.sample, pairs.significant(_LEVEL)
    if sample.lags > 2:
        sites = np.arange(len(sample.sites))
        return *pairs.persistence[1:3], significant[2, sites, sites]
    site = sites_over_time(sample.structure, sample.detectors.max(axis=0))
    chains = (np.flatnonzero(site == k) for k in np.unique(site))
    triples = [chain[:3] for chain in chains if len(chain) > 2]
    a, b, c = np.array(triples, int).reshape(-1, 3).T
    spread = np.sqrt((f := sample.by_site(sample.fired)) * (1 - f)).clip(1e-9)
    correlation = pairs.excess[:, 0].sum(axis=0) / sample.size / np.outer(spread, spread)
    return correlation[a, b], correlation[a, c], significant[0, a, c]
