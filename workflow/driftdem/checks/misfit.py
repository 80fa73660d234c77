"""How far fitted rates are from the record that they were fitted to, and why."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from driftdem.checks.isolated import isolated_detections
from driftdem.checks.paired import BLOCKS, RUNS, Effort
from driftdem.checks.pairs import INSIDE, OUTSIDE, Pairs
from driftdem.errors import Concern, DataWarning
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY
from driftdem.structure.names import percent, plural, site_name, some

if TYPE_CHECKING:
    from driftdem.leakage.fit import LeakFit

ROUGH = 2  # factor by which a pair may exceed fitted leakage and still be put down to it
CHECK = Effort(cells=2048, sites=512, lags=6, bits=1 << 24, windows=1 << 16)
_SIGNIFICANT = 6  # Student's t over 32 blocks: as rare as 5 sigma
_LEVEL = 1e-4  # false alarms among the pairs outside the model
# What is material: less than this moves a decoder's weights too little to matter.
_DETECTIONS = 0.05
_SITE = 0.25
_COVARIANCE = 0.15
_SPREAD = 0.1
_STRAY = 0.01  # covariance outside the model, as a share of that inside
_STRAY_AT_SITE = 0.05  # the same for one pair, as a share of its detectors' variance
_ISOLATED = 0.05  # of a site's detections
_DRIFTING = 0.15  # relative scatter of the detections among blocks; less biases rates very little
_RESOLVED = 2  # standard errors from zero
_ROWS = 16  # of rates, at a time
_LEAKAGE = 0.1  # share of the stray covariance that lasts two cycles or more
_OTHER = "crosstalk, or other errors that the model lacks"


class Comparison(NamedTuple):
    """One figure, or one for each site, by block of time.

    The paper's methods raise a rate that they cannot tell from zero. `least` is the model without
    such rates, and the record may lie anywhere between the two.
    """

    seen: np.ndarray
    model: np.ndarray
    least: np.ndarray

    def means(self) -> dict[str, float]:
        return {"seen": float(self.seen.mean()), "model": float(self.model.mean())}

    def off(self, material: float, counting: Any) -> Any:
        """Whether they differ by this share, and by more than the scatter or `counting` allows."""
        seen = self.seen.mean(axis=0)
        gaps = np.array([self.seen - self.model, self.seen - self.least])
        stderr = np.maximum(gaps.std(axis=1, ddof=1) / np.sqrt(BLOCKS), counting)
        gap = gaps.mean(axis=1)
        bound = np.maximum(_SIGNIFICANT * stderr, material * np.minimum(abs(seen), abs(seen - gap)))
        return (gap > bound).all(axis=0) | (gap < -bound).all(axis=0)


def misfit(
    rates: Rates,
    pairs: Pairs,
    *,
    discovered: bool,
    faulty: bool = False,
    leaks: "LeakFit | None" = None,
) -> tuple[dict[str, Any], DataWarning | None]:
    """The figures of the comparison, and a warning if they differ both surely and materially.

    `faulty` says that some detectors are silent, random or inverted, which then takes the blame.
    With fitted `leaks`, the pairs are held against what those add to them.
    """
    sample, n = pairs.sample, pairs.sample.size
    sites, inside, spread = _compared(rates, pairs)
    share = sample.present.sum(axis=0) / sample.present.sum()
    overall = Comparison(*(x @ share for x in sites))
    stray = np.where(pairs.significant(_LEVEL), abs(pairs.outside.covariance), 0)
    if leaks:
        leaked = np.expm1(2 * leaks.pair_cumulants(sample.sites, sample.lags))
        leaked *= (pairs.outside.copies > 0) / pairs.parity(np.ones(leaked.shape))
        stray *= stray - _SIGNIFICANT / 2 * pairs.outside.stderr > ROUGH * abs(leaked)
        # The Pauli rates beside leakage are fitted to the pairs inside the model.
        seen, model = (
            inside.seen + pairs.totals[OUTSIDE] / (n // BLOCKS),
            inside.seen + leaked.sum(),
        )
        inside, spread = (
            Comparison(seen, model, model),
            Comparison(spread.seen, *[spread.seen - 2 * (seen - model)] * 2),
        )
    outside = stray.sum() / max(stray.sum() + abs(pairs.inside.covariance).sum(), TINY)
    figures = {
        "samples": n,
        "detections": overall.means(),
        "covariance": inside.means(),
        "weight_variance": spread.means(),
        "pairs_outside": int(np.count_nonzero(stray)),
        "covariance_outside": float(outside),
    }

    signs, cause = [], ""
    # Few detections may all fall in one block, or in none: their scatter then says too little.
    counting = np.sqrt((np.maximum(sites.seen, sites.model).mean(axis=0) + 1 / n) / n)
    counting /= np.sqrt(sample.present.sum(axis=0))
    chance = 2 * np.linalg.norm(counting * share)
    if overall.off(_DETECTIONS, chance):
        signs.append(f"detectors fire {_versus(overall)}")
    if (off := sites.off(_SITE, counting)).any():
        worst = int(np.argmax(abs(sites.seen - sites.model).mean(axis=0) * off))
        one = Comparison(*(x[:, worst] for x in sites))
        signs.append(f"{site_name(sample.structure, sample.sites[worst])} fires {_versus(one)}")
    chance *= sample.present.sum()
    if inside.off(_COVARIANCE, chance):
        signs.append(
            "the covariance of its pairs is {seen:.3g}, not {model:.3g}".format(**inside.means())
        )
    if spread.off(_SPREAD, 2 * chance):
        what = "the variance of the number of detections"
        signs.append(what + " is {seen:.3g}, not {model:.3g}".format(**spread.means()))
        if spread.seen.mean() > spread.model.mean():
            cause = "noise that changes faster than it is tracked, or many weak correlations"
    fired = sample.by_site(sample.fired)
    scale = np.sqrt(np.outer(*[fired * (1 - fired)] * 2)) * pairs.outside.copies
    if outside > _STRAY or (stray > _STRAY_AT_SITE * scale).any():
        signs.append(_strays(pairs, stray, outside))
        cause = _cause(stray)
        if leaks and cause == "leakage":
            cause = "leakage that spreads, or is otherwise unlike the fitted one"
    isolated = isolated_detections(sample)
    if len(alone := isolated.beyond(_SIGNIFICANT, _ISOLATED)):
        worst = alone[np.argmax(isolated.left[alone])]
        signs.append(
            f"{percent(isolated.left[worst] / isolated.total[worst])} of the detections of "
            f"{site_name(sample.structure, sample.sites[worst])} come alone, unlike in the model"
        )
        cause = cause or _OTHER
    if not signs:
        return figures, None
    kind = Concern.MISFIT
    advice = (
        "findings says what was found" if discovered else "--discover looks for what is missing"
    )
    if faulty:
        cause, kind = "the faulty detectors", Concern.DETECTOR
        advice = "findings says what is known of them"
    elif not cause and rates.bins == 1 and overall.seen.std() > _DRIFTING * overall.seen.mean():
        cause, advice = "drift, which biases constant rates", "the auto method follows it"
        kind = Concern.UNTRACKED_DRIFT
    cause = cause or "too few events for this many rates, or a mechanism that is missing"
    found = "; ".join(signs)
    message = f"the model does not fit the record: {found}. Likely cause: {cause} ({advice})"
    return figures, DataWarning(message, kind)


def _compared(rates: Rates, pairs: Pairs) -> tuple[Comparison, Comparison, Comparison]:
    """Detections at each site, the covariance inside the model, and the variance of the weight."""
    sample, links = pairs.sample, pairs.links
    per_block = sample.size // BLOCKS
    middles = sample.taken.ravel()[(2 * np.arange(RUNS) + 1) * sample.size // (2 * RUNS)]
    times = sample.windows.times(middles) + (
        sample.windows.step // 2 if rates.axis == "rounds" else 0
    )
    rows, which = np.unique(rates.row(times), return_inverse=True)
    # The weight is that of the largest basis, where bases are not modelled together.
    counted = (sample.present & (pairs.basis == np.bincount(pairs.basis).argmax())).ravel()

    def predicted(p: np.ndarray) -> np.ndarray:
        ends = np.broadcast_to(rates.ends[:, 0], (len(p), len(rates.ends)))
        fired, covariance = links.predict(np.hstack([p, ends]).T)
        variance = counted @ (fired * (1 - fired)) + 2 * counted[links.first] @ covariance
        by_site = sample.by_site(fired.T.reshape(-1, *sample.detectors.shape))
        return np.column_stack([by_site, pairs.measured @ covariance, variance])

    tables = (rates.pooled(rows[k : k + _ROWS]) for k in range(0, len(rows), _ROWS))
    parts = [[predicted(p), predicted(p * (p > _RESOLVED * stderr))] for p, stderr in tables]
    model = np.concatenate(parts, axis=1)
    model = model[:, which].reshape(2, BLOCKS, RUNS // BLOCKS, -1).mean(axis=2)

    unpacked = (np.unpackbits(x[counted].view(np.uint8), 1, bitorder="little") for x in sample.bits)
    weights = [bits.sum(axis=0, dtype=np.int32) for bits in unpacked]
    steps = (weights[0] - weights[1]).reshape(BLOCKS, -1)[:, : per_block // 2].astype(float)
    if sample.one_history and steps.shape[1] > 1:  # a slope in time is the same in the next pair
        steps = np.diff(steps) / np.sqrt(2)
    return (
        Comparison(sample.by_site(sample.counts) / per_block, *model[..., :-2]),
        Comparison(pairs.totals[INSIDE] / per_block, *model[..., -2]),
        Comparison((steps**2).mean(axis=1) / 2, *model[..., -1]),
    )


def _versus(fractions: Comparison) -> str:
    seen, model = fractions.means().values()
    return f"{percent(seen)} of the time, and {percent(model)} in the model"


def _strays(pairs: Pairs, stray: np.ndarray, share: float) -> str:
    sample = pairs.sample
    lag, i, j = np.unravel_index(stray.argmax(), stray.shape)
    names = some(site_name(sample.structure, sample.sites[k]) for k in (i, j))
    itself = " with itself" if i == j else ""
    apart = f", {plural(int(lag), 'cycle')} apart" if lag else ""
    count = int(np.count_nonzero(stray))
    return (
        f"{percent(share)} of the covariance is in {plural(count, 'kind')} of pair that "
        f"no mechanism joins, most of all {names}{itself}{apart}"
    )


def _cause(stray: np.ndarray) -> str:
    if stray[2:].sum() > _LEAKAGE * stray.sum() and stray[2:].any(axis=(1, 2)).sum() > 1:
        return "leakage"
    if np.trace(stray[1:], axis1=1, axis2=2).sum() > stray.sum() / 2:
        return "measurement errors that the model lacks"
    return _OTHER
