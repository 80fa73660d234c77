"""The fit of a record's leakage, and the parting of fitted rates into leakage and Pauli errors."""

from dataclasses import dataclass, replace

import numpy as np

from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.leakage.cumulants import Cumulants, WindowSample, joined
from driftdem.leakage.evidence import Shapes, shows_leakage
from driftdem.leakage.independent import FORM_ERROR, for_matching, marginals, remaining
from driftdem.leakage.model import LeakCumulants, lifetime
from driftdem.leakage.parameters import Estimate, fit_parameters, stepped
from driftdem.leakage.steps import Steps, find_steps
from driftdem.rates.factored import background
from driftdem.rates.leakage import DECAY, PARAMETERS, RATE, SURVIVAL, Leakage
from driftdem.rates.table import Rates
from driftdem.structure.algebra import FAINTEST_PRIOR, TINY, attenuation, probability
from driftdem.structure.project import is_matchable
from driftdem.structure.sites import Sites

_TEST_BITS, _FIT_BITS = 1 << 25, 1 << 27  # of the record, that the test and the fit read
_MOST_QUBITS = 600  # the fit's time grows as their cube
_ROWS = 4096  # of a dense product at a time
_TIMES = 64  # at which errors and faults are looked at
_DIFFERENCE = 1e-6  # of a parameter, for the lifetime's derivative


@dataclass(frozen=True, eq=False)
class LeakFit:
    """All that is learned of leakage without the Pauli rates."""

    sample: WindowSample
    steps: Steps
    inside: Cumulants  # of the single detectors and the pairs that mechanisms flip
    estimate: Estimate

    def leakage(self) -> Leakage:
        """As it is stored, with the classes' rates left as they are."""
        parameters, covariance, block_rates = self.estimate
        stderr = np.sqrt(covariance.diagonal()).reshape(parameters.shape)
        cycles, variance = lifetime(self.steps, parameters), np.zeros(len(parameters))
        for k in DECAY, SURVIVAL:
            moved = parameters + _DIFFERENCE * (np.arange(parameters.shape[1]) == k)
            variance += ((lifetime(self.steps, moved) - cycles) / _DIFFERENCE * stderr[:, k]) ** 2
        # The fall of the correlations over a window is known no better than the model's form.
        variance += (FORM_ERROR * cycles**2 / len(self.sample.grid)) ** 2
        singles = self.inside.subsets[self.inside.size == 1]
        leaked, jacobian = LeakCumulants(self.steps, singles).linearised(parameters)
        slope = jacobian.sum(axis=0) / (leaked.sum() + TINY)
        rates, errors = stepped(block_rates)
        kept = np.append(True, np.diff(rates).any(axis=0))  # the blocks at which a rate steps
        ones = np.ones(len(self.sample.structure.classes))
        return Leakage(
            qubits=self.steps.qubits,
            parameters=parameters,
            stderr=stderr,
            rate_covariance=covariance[RATE :: len(PARAMETERS), RATE :: len(PARAMETERS)],
            lifetime=cycles,
            lifetime_stderr=np.sqrt(variance),
            total_error=float(np.sqrt(slope @ covariance @ slope + FORM_ERROR**2)),
            edges=self.sample.edges[np.append(kept, True)],
            rates=rates.T[kept],
            rates_stderr=errors.T[kept],
            pauli=ones,
            pauli_spread=0 * ones,
            decoder=ones,
        )

    def added_to(self, rates: Rates) -> Rates:
        """The rates with their leakage, and the factors that give the two `views` of them."""
        s, data, (parameters, covariance, _) = rates.structure, self.inside, self.estimate
        model = LeakCumulants(self.steps, data.subsets)
        per_leak, (leaked, jacobian) = model.per_leak(parameters), model.linearised(parameters)
        parts = (jacobian[k : k + _ROWS] for k in range(0, len(leaked), _ROWS))
        leaked_variance = np.concatenate([x.multiply(x @ covariance).sum(axis=1) for x in parts])

        # Each qubit's errors, as if independent, scaled to cause as many detections as it does.
        singles = 1.0 * (data.size == 1)
        errors = marginals(self.sample.structure, self.steps, parameters)
        caused = singles @ per_leak * parameters[:, RATE]
        booked = errors @ (caused / (singles @ data.mechanisms @ errors + TINY))

        fitted, variance = _mean_rates(background(rates))
        faults = data.mechanisms @ _fault_attenuation(rates)
        prior = attenuation(np.maximum(s.prior, FAINTEST_PRIOR))
        pauli, variance = remaining(
            data, leaked + faults, leaked_variance, fitted, variance, booked, prior
        )
        modelled = leaked + data.mechanisms @ pauli
        decoder = for_matching(s, data, modelled, fitted) if is_matchable(s) else fitted

        # A class that the sample does not see follows the first one of its shape.
        seen = data.mechanisms.sum(axis=0) > 0
        like = np.where(seen, np.arange(len(seen)), Sites(s).kinds)
        leakage = replace(
            self.leakage(),
            pauli=(probability(pauli) / probability(fitted))[like],
            pauli_spread=(variance / pauli**2)[like],
            decoder=(probability(decoder) / probability(fitted))[like],
        )
        return replace(rates, leakage=leakage)

    def pair_cumulants(self, sites: np.ndarray, lags: int) -> np.ndarray:
        """[lags, earlier, later]: leakage's mean cumulant of two of these `Sites`."""
        s, shapes = self.sample.structure, Shapes(self.sample)
        every = range(lags if s.loops else len(self.sample.grid))  # without a loop, all is cycle 0
        pairs, copies = self.sample.pooled(shapes.reached(self.steps, tuple(every)))
        values = LeakCumulants(self.steps, pairs).per_leak(self.estimate.parameters)
        place = np.full(len(Sites(s)), -1)
        place[sites] = np.arange(len(sites))
        lag, ends = np.diff(s.cycle_of(pairs))[:, 0], place[Sites(s).of(pairs)]
        ends[lag == 0] = np.sort(ends[lag == 0])
        kept = (ends >= 0).all(axis=1)
        total, count = np.zeros((2, lags, len(sites), len(sites)))
        cells = lag[kept], *ends[kept].T
        np.add.at(total, cells, (values @ self.estimate.parameters[:, RATE] * copies)[kept])
        np.add.at(count, cells, copies[kept])
        return total / np.maximum(count, 1)


def fit_leakage(timeline: Timeline, events: Events, pairs_only: bool) -> LeakFit | None:
    """None unless the record shows leakage."""
    s = timeline.structure
    if s.post_selected:  # selection itself correlates detectors
        return None
    sample = WindowSample.of(timeline, events, _TEST_BITS, pairs_only)
    if sample is None or not shows_leakage(sample):
        return None
    if events.shots * s.num_detectors > _TEST_BITS:
        sample = WindowSample.of(timeline, events, _FIT_BITS, pairs_only) or sample
    steps, shapes = find_steps(s, sample.structure), Shapes(sample)
    if not 0 < len(steps.qubits) <= _MOST_QUBITS:
        return None
    sets = shapes.singles(), shapes.reached(steps), shapes.triples(), shapes.chains()
    data = joined([*map(sample.measure, sets)])
    estimate = fit_parameters(steps, data[data.outside & (data.size > 1)])
    return LeakFit(sample, steps, data[~data.outside & (data.size < 3)], estimate)


def _mean_rates(rates: Rates) -> tuple[np.ndarray, np.ndarray]:
    """The attenuation of each class's mean over its copies and over time; and its variance."""
    p = rates.table.mean(np.arange(rates.bins), np.diff(rates.edges))
    p = np.append(np.bincount(rates.owner, p) / np.bincount(rates.owner), rates.ends[:, 0])
    stderr = np.append(rates.pooled(_rows(rates)).stderr.min(axis=0), rates.ends[:, 1])
    return np.maximum(attenuation(p), FAINTEST_PRIOR), (2.0 * stderr) ** 2


def _fault_attenuation(rates: Rates) -> np.ndarray:
    """What the named faults add to each class, on average over time."""
    whole, steady = (
        attenuation(x.pooled(_rows(x)).p.astype(float)) for x in (rates, background(rates))
    )
    return np.append((whole - steady).mean(axis=0), np.zeros(len(rates.ends)))


def _rows(rates: Rates) -> np.ndarray:
    return rates.row((np.arange(_TIMES) + 0.5) * rates.edges[-1] / _TIMES)
