"""The shape of drift in many series: each family of shapes weighs as much as its evidence."""

import numpy as np

from driftdem.drift.jumps import fit_jumps
from driftdem.drift.lines import FEWEST_BINS, fit_lines
from driftdem.drift.markov import fit_chain, fit_telegraph
from driftdem.drift.screen import Screen, screen
from driftdem.drift.series import Fit, Series, averaged, mixture, no_fit
from driftdem.drift.wander import fit_wander
from driftdem.drift.waves import fit_chirp, fit_periodic

# Prior cases: still, lines, jumps, wander, chain, telegraph; and the rarer chirp and periodic.
_FAMILIES = np.array([1.0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.03, 0.03])
_NEGLIGIBLE = 0.02  # a family with less posterior weight than this is left out of the mean
_TEMPERATURE = 3  # real drift is in no family, so evidence overstates how sure the choice is
_HIDDEN = 4.0  # variances of the mean rate: the standard deviation of chi-squared over 8 slow modes
_EVIDENT = 2.0  # log Bayes factor of lines, jumps or wander, from which the others are tried
_INHERITED = 0.5  # of a learned spectrum's evidence: a chain's range has learned the depth already
_CLEAR = 8.0  # lead of a single line over jumps and wander, from which only waves are tried


def fit_shapes(series: list[Series]) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of each relative rate, as [series, bins].

    Like series are fitted together, to learn which families, periods and spectra are common.
    """
    series = [one.centred() for one in series]
    mean = np.ones((len(series), len(series[0].counts)))
    if mean.shape[1] < FEWEST_BINS:
        return mean, 0 * mean
    seen = screen(series)
    evidence = np.full((len(series), len(_FAMILIES)), -np.inf)
    evidence[:, : seen.evidence.shape[1]] = seen.evidence
    fits = {i: _families(series[i], seen, i) for i in seen.suspects}
    for i, found in fits.items():
        evidence[i] = [fit.evidence for fit in found]
    weights = mixture(evidence, _FAMILIES)
    variance = mean * seen.variance[:, None]
    for i, found in fits.items():
        mean[i], variance[i] = _combined(found, weights[i])
    return mean, variance


def _combined(fits: list[Fit], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean, and its squared error under weights that are less sure of the family."""
    kept, flatter = weights * (weights >= _NEGLIGIBLE), weights ** (1 / _TEMPERATURE)
    mean = averaged(fits, kept / kept.sum())[0]
    centre, variance = averaged(fits, flatter / flatter.sum())
    return mean, variance + (centre - mean) ** 2


def _not_quite_flat(fit: Fit, series: Series) -> Fit:
    """With the variance of slow drift within its stretches that the counts could not reveal."""
    hidden = _HIDDEN * (fit.mean + series.background) / series.exposure.sum()
    return fit._replace(variance=fit.variance + hidden)


def _families(series: Series, seen: Screen, i: int) -> list[Fit]:
    """A fit of series `i` for each of `_FAMILIES`."""
    chain = telegraph = chirp = periodic = none = no_fit(len(series.counts))
    jumps, wander = fit_jumps(series)[0], fit_wander(series, seen.spectra[i])[0]
    rough = max(jumps.evidence, wander.evidence)
    sines, lines = fit_lines(series, prior=seen.periods[i], rival=rough)
    if max(rough, sines.evidence) > _EVIDENT:
        if len(lines) != 1 or sines.evidence < rough + _CLEAR:
            chain, telegraph = fit_chain(series, jumps, wander), fit_telegraph(series, wander.mean)
            chirp = fit_chirp(series)
        if lines:
            periodic = fit_periodic(series, max(lines, key=lambda line: line.score))
    jumps, telegraph = (_not_quite_flat(fit, series) for fit in (jumps, telegraph))
    # A period or a spectrum that is common among the others is likelier in these families too.
    period, spectrum = seen.likeness[i] * [1, _INHERITED]
    later = (chain, spectrum), (telegraph, spectrum), (chirp, 0), (periodic, period)
    favoured = [fit._replace(evidence=fit.evidence + likeness) for fit, likeness in later]
    return [none._replace(evidence=0.0), sines, jumps, wander, *favoured]
