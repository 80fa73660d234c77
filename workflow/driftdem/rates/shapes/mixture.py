"""The shape of drift in many series: each family of shapes weighs as much as its evidence."""

from dataclasses import dataclass, field

import numpy as np

from driftdem.rates.shapes.jumps import fit_jumps
from driftdem.rates.shapes.lines import fit_lines
from driftdem.rates.shapes.series import Series, log_sum_exp, mixture
from driftdem.rates.shapes.telegraph import fit_telegraph
from driftdem.rates.shapes.wander import SPECTRA, fit_wander

_FAMILIES = np.array([1.0, 0.1, 0.1, 0.1, 0.1])  # prior cases: still, then the four below
_NEGLIGIBLE = 0.05  # a family with less posterior weight than this is dropped


@dataclass
class Shapes:
    """Fits like series together, learning which families and spectra are common among them."""

    spectra: np.ndarray = field(default_factory=lambda: np.full(SPECTRA, 1 / SPECTRA))
    evidence: float = 0.0  # of the last fit, over no drift in any series

    def fit(self, series: list[Series]) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance of each relative rate, as [series, bins]."""
        shape = (len(series), len(_FAMILIES), len(series[0].counts))
        means, variances = np.ones(shape, np.float32), np.zeros(shape, np.float32)
        evidence, spectra = np.zeros(shape[:2]), np.empty((len(series), SPECTRA))
        for i, one in enumerate(series):
            one = one.centred()
            wander, spectra[i] = fit_wander(one, self.spectra)
            fits = fit_lines(one)[0], fit_jumps(one)[0], fit_telegraph(one, wander), wander
            for k, fit in enumerate(fits, 1):
                means[i, k], variances[i, k], evidence[i, k] = fit
        weights = mixture(evidence, _FAMILIES)
        common = np.log((weights.sum(axis=0) + _FAMILIES) / (len(series) + _FAMILIES.sum()))
        self.evidence = sum(map(log_sum_exp, evidence + common))
        self.spectra = (weights[:, -1] @ spectra + 2 / SPECTRA) / (weights[:, -1].sum() + 2)
        weights[weights < _NEGLIGIBLE] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        mean = np.einsum("sf,sfb->sb", weights, means)
        variances += (means - mean[:, None]) ** 2
        return mean, np.einsum("sf,sfb->sb", weights, variances)
