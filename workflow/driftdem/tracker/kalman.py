"""A bank of Kalman filters for each series, weighted by how well each has predicted it.

Every filter sees a relative rate as a level plus a damped oscillator. They differ in the period,
the damping and the process noise, and lie side by side so that one loop runs them all.
docs/tracker.md has the equations, and says where each constant enters them.
"""

import numpy as np

from driftdem.compiled import kernel
from driftdem.propagation.lanes import LANES, copysign, least, load, most, store, total

_F = np.float32
_VECTORS = 128 // LANES  # that hold one number of every filter
# The first vector of each of the bank's constants, and of each part of a series' state: the
# level m, the oscillator (c, s), their covariances and the filter's weight.
_COS, _SIN, _SWING, _WALK, _FOLLOWS, _PRIOR = range(0, 6 * _VECTORS, _VECTORS)
_M, _C, _S, _MM, _MC, _MS, _CC, _CS, _SS, _WEIGHT = range(0, 10 * _VECTORS, _VECTORS)
# Columns of a series' summary: its predicted rate and that rate's variance, its long-run level,
# the dispersion of its counts and, for the chip, its counts and exposure so far.
RATE, VARIANCE, _LEVEL, _NOISE, _TOTAL, _EXPOSURE = range(6)

# The bank. Rates are relative to the prior, and times are in steps.
_WALKS = np.geomspace(1e-5, 0.1, 5)  # variance a step: memories of about 300 steps down to 3
_STILL_ODDS = 8  # prior weight of no drift at all, against 1 for each way to wander
_MEMORIES = (8, 20, 50, 125, 400)  # of a rate that relaxes to its level,
_SWINGS = (0.06, 0.4)  # and its variance: swings of a quarter, and of two thirds
_PERIODS = np.geomspace(8, 1500, 96)  # 6% apart, so that any period is within one's bandwidth
_COHERENCE = 100.0  # radians over which an oscillator keeps its phase
_WAVE_SWING, _WAVE_WALK = 0.3, 1e-6  # an amplitude of up to about 0.8, on a nearly still level
_WAVE_ODDS = 0.3  # so that all oscillators together weigh about as much as the rest
_FIRST_VARIANCE = 0.5  # the prior may be out by a factor of two

# Its update.
_SWITCH = 3e-4  # chance per step that another filter becomes the right one
_SHARED = 0.5  # of such switches, this share goes to the filters that suit the other series
_PACE = 0.03  # at which the long-run level, which scales the process noise, follows the rate
_LOW = 0.02  # the least rate, relative to the long-run level
_LEAST_LEVEL = 1e-3  # from zero, a level could not grow again
_QUIETEST = 0.3  # counts are as noisy as at this share of the level at least, lest a lull freeze it
_WALK_RANGE = 16  # a walk's variance goes as the rate squared, within this factor of the level's
_WORST = 0.8  # to the power 64: the least likelihood ratio that one step can give a filter
_HALF_NORMAL = 2.5  # about 8 / pi: lifts a mean of 0 to that of a normal cut off at 0
_OUTLIER = 10  # the most that one step's squared surprise counts, in dispersions
_DISPERSION_MEMORY = 200  # counts; gives the dispersion to about a tenth
_SERIES_TAIL = 0.6  # stands for 2 / 9 and all later terms of atanh, up to a ratio of about 10
_TINY = 1e-15  # keeps decaying terms from becoming subnormal, which is slow


def _bank() -> np.ndarray:
    # (angle, decay, variance of the swing, of the level's walk per step, follows the chip, prior)
    walks = [(0, 0, 0, 0, _STILL_ODDS), *((0, 0, 0, q, 1) for q in _WALKS)]
    swings = [(0, np.exp(-1 / t), v, 0, 1) for t in _MEMORIES for v in _SWINGS]
    rows = [(*row[:4], follows, row[4]) for row in walks + swings for follows in (0, 1)]
    for w in 2 * np.pi / _PERIODS:
        rows.append((w, np.exp(-w / _COHERENCE), _WAVE_SWING, _WAVE_WALK, 0, _WAVE_ODDS))
    angle, decay, swing, walk, follows, prior = np.array(rows).T
    turn = decay * np.cos(angle), decay * np.sin(angle)
    return np.array([*turn, swing * (1 - decay**2), walk, follows, prior / prior.sum()], _F)


BANK = _bank()


def initial(series: int) -> tuple[np.ndarray, np.ndarray]:
    """The filters and their summaries before any event. Series 0 is the whole chip."""
    cos, sin, swing, _, _, prior = BANK
    one, zero, steady = np.ones_like(cos), np.zeros_like(cos), swing / (1 - cos**2 - sin**2)
    state = [one, zero, zero, _FIRST_VARIANCE * one, zero, zero, steady, zero, steady, prior]
    filters = np.tile(state, (series, 1, 1))
    return filters, np.tile([1, _FIRST_VARIANCE, 1, 1, 1, 1], (series, 1))


@kernel(fastmath=True, _nrt=False)
def _highest(score: np.ndarray) -> float:
    """Of the bank's scores. The vector after them is scratch."""
    top = load(score, 0)
    for j in range(1, _VECTORS):
        top = most(top, load(score, j))
    store(score, _VECTORS, top)
    highest = score[_VECTORS, 0]
    for k in range(LANES):
        highest = max(highest, score[_VECTORS, k])
    return highest


@kernel(fastmath=True, _nrt=False)
def _update(
    bank: np.ndarray,
    state: np.ndarray,
    summary: np.ndarray,
    counts: float,
    exposure: float,
    background: float,
    chip: tuple[float, float, float],
    popular: np.ndarray,
    score: np.ndarray,
) -> None:
    """Take in Poisson counts of mean exposure * (rate + background), and predict the next step.

    Rates are multiplied by chip[0], the chip's long-run level, or in the filters that follow
    the chip by its rate: chip[1] as predicted for this step, chip[2] for the next.
    """
    level, centre = summary[_LEVEL], summary[RATE] + background
    seen = counts / exposure - background
    noise = (max(summary[RATE], _QUIETEST * level * chip[0]) + background) / exposure
    slow, now, soon = chip[0], chip[1] - chip[0], chip[2] - chip[0]
    lowest, size = _LOW * level, level * level

    for j in range(_VECTORS):
        own = most(load(state, _M + j) + load(state, _C + j), lowest)
        rate = (slow + load(bank, _FOLLOWS + j) * now) * own + background
        u = (rate - centre) / (rate + centre)  # ln(rate / centre) = 2 atanh(u)
        v = u * u
        log = u * (2 + v * (2 / 3 + v * (2 / 5 + v * (2 / 7 + v * _SERIES_TAIL))))
        store(score, j, counts * log - exposure * (rate - centre))
    top = _highest(score)
    evidence = 0.0
    for j in range(_VECTORS):
        x = most(1 + (load(score, j) - top) * (1 / 64), _WORST)
        for _ in range(6):  # exp, as (1 + x / 64) ** 64
            x = x * x
        x = x * load(state, _WEIGHT + j)
        store(score, j, x)
        evidence += total(x)

    means = squares = load(score, 0) * 0
    for j in range(_VECTORS):
        m, c, s = load(state, _M + j), load(state, _C + j), load(state, _S + j)
        mm, mc, ms = load(state, _MM + j), load(state, _MC + j), load(state, _MS + j)
        cc, cs, ss = load(state, _CC + j), load(state, _CS + j), load(state, _SS + j)
        h = slow + load(bank, _FOLLOWS + j) * now
        to_m, to_c, to_s = mm + mc, mc + cc, ms + cs
        gain = h / (h * h * (to_m + to_c) + noise)
        step = gain * (seen - h * (m + c))
        m, c, s = m + to_m * step, c + to_c * step, s + to_s * step
        gain = gain * h
        mm, mc, ms = mm - gain * to_m * to_m, mc - gain * to_m * to_c, ms - gain * to_m * to_s
        cc, cs, ss = cc - gain * to_c * to_c, cs - gain * to_c * to_s, ss - gain * to_s * to_s

        a, b, swing = load(bank, _COS + j), load(bank, _SIN + j), load(bank, _SWING + j) * size
        c, s = a * c + b * s + _TINY, a * s - b * c + _TINY
        mc, ms = a * mc + b * ms + _TINY, a * ms - b * mc + _TINY
        scale = least(most(m * m, size / _WALK_RANGE), _WALK_RANGE * size)
        mm = copysign(mm, 1) + load(bank, _WALK + j) * scale
        cc, cs, ss = (
            a * a * cc + 2 * a * b * cs + b * b * ss + swing,
            (a * a - b * b) * cs + a * b * (ss - cc) + _TINY,
            b * b * cc - 2 * a * b * cs + a * a * ss + swing,
        )
        weight = load(score, j) * ((1 - _SWITCH) / evidence) + _SWITCH * load(popular, j)
        for row, value in enumerate((m, c, s, mm, mc, ms, cc, cs, ss, weight)):
            store(state, row * _VECTORS + j, value)

        h = slow + load(bank, _FOLLOWS + j) * soon
        rate = h * most(m + c, 0)
        moved = rate - summary[RATE]
        means = means + weight * rate
        squares = squares + weight * (moved * moved + h * h * copysign(mm + 2 * mc + cc, 1))
    mean = total(means)
    variance = max(total(squares) - (mean - summary[RATE]) ** 2, 1e-8 * mean * mean)
    # The rate cannot be negative, so within two deviations of zero its posterior mean is lifted.
    lifted = (mean + np.sqrt(mean * mean + _HALF_NORMAL * min(variance, size * slow * slow))) / 2
    summary[RATE] = max(mean if mean * mean > 4 * variance else lifted, lowest * slow)
    summary[VARIANCE] = variance
    summary[_LEVEL] += _PACE * (max(mean / slow, _LEAST_LEVEL) - level)


@kernel(fastmath=True)
def observe(
    pooled: np.ndarray,
    ceiling: np.ndarray,
    bank: np.ndarray,
    filters: np.ndarray,
    summary: np.ndarray,
) -> None:
    """Take in a step: by series, the counts, their mean, and its response to the relative rate."""
    counts, mean, response = pooled
    usual, popular = bank.reshape(-1, LANES)[_PRIOR:], np.empty((_VECTORS, LANES), _F)
    for j in range(_VECTORS):
        weights = load(usual, j) * (1 - _SHARED)
        for series in range(1, len(summary)):
            weights = weights + load(filters[series], _WEIGHT + j) * (_SHARED / (len(summary) - 1))
        store(popular, j, weights)

    score = np.empty((_VECTORS + 1, LANES), _F)
    chip, predicted = (1.0, 1.0, 1.0), summary[0, RATE]
    for series in range(len(summary)):
        own = summary[series]
        signal = response[series] * own[RATE]
        # If the model is right the counts' dispersion is their response; hardware is noisier.
        expected = signal + response[series] ** 2 * own[VARIANCE]
        surprise = (counts[series] - mean[series]) ** 2 / expected
        surprise = min(surprise, _OUTLIER * own[_NOISE] * (1 + 1 / signal))
        own[_NOISE] += min(signal, 1.0) / _DISPERSION_MEMORY * (surprise - own[_NOISE])
        noise = max(own[_NOISE], 1.0) * signal / mean[series]
        background = (mean[series] - signal) / response[series]
        k, exposure = counts[series] / noise, response[series] / noise
        likely = popular if series else usual
        _update(bank, filters[series], own, k, exposure, background, chip, likely, score)
        own[RATE] = min(own[RATE], ceiling[series])
        if series == 0:
            own[_TOTAL] += counts[0]
            own[_EXPOSURE] += response[0]
            chip = own[_TOTAL] / own[_EXPOSURE], predicted, own[RATE]
