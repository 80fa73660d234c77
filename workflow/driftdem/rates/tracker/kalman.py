"""A bank of Kalman filters for each series, weighted by how well each has predicted it.

Every filter sees a relative rate as a level plus a damped oscillator. They differ in the period,
the damping and the process noise, and lie side by side so that one loop runs them all. No kernel
here calls one of another file, because Numba's cache would not notice an edit to that.
"""

import numpy as np

from driftdem.rates.tracker.graph import kernel

_F = np.float32
# Rows of the bank's constants, and of a series' state.
_COS, _SIN, _SWING, _WALK, _FOLLOWS, _PRIOR = range(6)
_M, _C, _S, _MM, _MC, _MS, _CC, _CS, _SS, _WEIGHT = range(10)
# Columns of a series' summary: its predicted rate and that rate's variance, its long-run level,
# the dispersion of its counts and, for the chip, its counts and exposure so far.
_RATE, _VARIANCE, _LEVEL, _NOISE, _TOTAL, _EXPOSURE = range(6)
# Columns of an edge's running sums.
_COUNTS, _SQUARES, _SEEN, _EXPECTED = range(4)

_SWITCH = _F(3e-4)  # chance per step that another filter becomes the right one
_COHERENCE = 100.0  # radians over which an oscillator keeps its phase
_PACE = 0.03  # at which the long-run level, which scales the process noise, follows the rate
_LOW = _F(0.02)  # the least rate, relative to the long-run level
_CEILING = 0.45  # at one half, events would say nothing and a rate could never come down
_TINY = _F(1e-15)  # keeps decaying terms from becoming subnormal, which is slow
_COPY_PRIOR = 20.0  # counts for which a copy of an edge is taken to be like the others


def _bank() -> np.ndarray:
    # (angle, decay, variance of the swing, of the level's walk per step, follows the chip, prior)
    walks = [(0, 0, 0, q, 8 if q < 1e-8 else 1) for q in (0, *np.geomspace(1e-5, 0.1, 5))]
    swings = [(0, np.exp(-1 / t), v, 0, 1) for t in (8, 20, 50, 125, 400) for v in (0.06, 0.4)]
    rows = [(*row[:4], follows, row[4]) for row in walks + swings for follows in (0, 1)]
    angles = 2 * np.pi / np.geomspace(8, 1500, 96)
    rows += [(w, np.exp(-w / _COHERENCE), 0.3, 1e-6, 0, 0.3) for w in angles]
    angle, decay, swing, walk, follows, prior = np.array(rows).T
    turn = decay * np.cos(angle), decay * np.sin(angle)
    return np.array([*turn, swing * (1 - decay**2), walk, follows, prior / prior.sum()], _F)


BANK = _bank()


def initial(series: int, edges: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The filters, summaries and running sums before any event. Series 0 is the whole chip."""
    filters = np.zeros((series, _WEIGHT + 1, BANK.shape[1]), _F)
    filters[:, _M], filters[:, _MM], filters[:, _WEIGHT] = 1, 0.5, BANK[_PRIOR]
    filters[:, _CC] = filters[:, _SS] = BANK[_SWING] / (1 - BANK[_COS] ** 2 - BANK[_SIN] ** 2)
    summary = np.tile([1, 0.5, 1, 1, 1, 1], (series, 1))
    return filters, summary, np.tile([1.25, 1, _COPY_PRIOR, _COPY_PRIOR], (edges, 1))


@kernel
def _update(
    bank: np.ndarray,
    state: np.ndarray,
    summary: np.ndarray,
    counts: float,
    exposure: float,
    background: float,
    chip: tuple[float, float, float],
    habit: np.ndarray,
) -> None:
    """Take in Poisson counts of mean exposure * (rate + background), and predict the next step.

    Rates are multiplied by chip[0], the chip's long-run level, or in the filters that follow
    the chip by its rate: chip[1] as predicted for this step, chip[2] for the next.
    """
    lanes = bank.shape[1]
    level, centre = _F(summary[_LEVEL]), _F(summary[_RATE] + background)
    seen, k, e, g = _F(counts / exposure - background), _F(counts), _F(exposure), _F(background)
    noise = _F((max(summary[_RATE], 0.3 * level * chip[0]) + background) / exposure)
    slow, now, soon = _F(chip[0]), _F(chip[1] - chip[0]), _F(chip[2] - chip[0])
    least, size = _LOW * level, level * level

    score = np.empty(lanes, _F)
    for j in range(lanes):
        rate = (slow + bank[_FOLLOWS, j] * now) * max(state[_M, j] + state[_C, j], least) + g
        u = (rate - centre) / (rate + centre)  # ln(rate / centre) = 2 atanh(u)
        v = u * u
        log = u * (_F(2) + v * (_F(2 / 3) + v * (_F(2 / 5) + v * (_F(2 / 7) + v * _F(0.6)))))
        score[j] = k * log - e * (rate - centre)
    top, total = score.max(), _F(0)
    for j in range(lanes):
        x = max(_F(1) + (score[j] - top) * _F(1 / 64), _F(0.8))  # exp, by squaring six times
        x *= x
        x *= x
        x *= x
        x *= x
        x *= x
        score[j] = state[_WEIGHT, j] * x * x
        total += score[j]

    mean = square = _F(0)
    for j in range(lanes):
        m, c, s = state[_M, j], state[_C, j], state[_S, j]
        mm, mc, ms = state[_MM, j], state[_MC, j], state[_MS, j]
        cc, cs, ss = state[_CC, j], state[_CS, j], state[_SS, j]
        h = slow + bank[_FOLLOWS, j] * now
        to_m, to_c, to_s = mm + mc, mc + cc, ms + cs
        gain = h / (h * h * (to_m + to_c) + noise)
        step = gain * (seen - h * (m + c))
        m, c, s = m + to_m * step, c + to_c * step, s + to_s * step
        gain *= h
        mm, mc, ms = mm - gain * to_m * to_m, mc - gain * to_m * to_c, ms - gain * to_m * to_s
        cc, cs, ss = cc - gain * to_c * to_c, cs - gain * to_c * to_s, ss - gain * to_s * to_s

        a, b, swing = bank[_COS, j], bank[_SIN, j], bank[_SWING, j] * size
        state[_M, j], state[_C, j], state[_S, j] = m, a * c + b * s + _TINY, a * s - b * c + _TINY
        state[_MM, j] = abs(mm) + bank[_WALK, j] * min(max(m * m, size / _F(16)), _F(16) * size)
        state[_MC, j], state[_MS, j] = a * mc + b * ms + _TINY, a * ms - b * mc + _TINY
        state[_CC, j] = a * a * cc + _F(2) * a * b * cs + b * b * ss + swing
        state[_SS, j] = b * b * cc - _F(2) * a * b * cs + a * a * ss + swing
        state[_CS, j] = (a * a - b * b) * cs + a * b * (ss - cc) + _TINY

        weight = (_F(1) - _SWITCH) * score[j] / total + _SWITCH * habit[j]
        state[_WEIGHT, j] = weight
        h = slow + bank[_FOLLOWS, j] * soon
        rate = h * max(m + state[_C, j], _F(0))
        spread = state[_MM, j] + _F(2) * state[_MC, j] + state[_CC, j]
        mean += weight * rate
        square += weight * ((rate - centre + g) ** 2 + h * h * abs(spread))
    variance = max(square - (mean - centre + g) ** 2, 1e-8 * mean * mean)
    # The rate cannot be negative, so its posterior mean stays off zero.
    lifted = (mean + np.sqrt(mean * mean + 2.5 * min(variance, size * slow * slow))) / 2
    summary[_RATE] = max(mean if mean * mean > 4 * variance else lifted, least * slow)
    summary[_VARIANCE] = variance
    summary[_LEVEL] += _PACE * (np.maximum(mean / slow, 1e-3) - level)


@kernel
def current(
    prior: np.ndarray, kinds: np.ndarray, summary: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    """The probability of each edge in out[0], and its relative variance in out[1]."""
    for m in range(len(prior)):
        own = summary[kinds[m] + 1]
        out[0, m] = min(prior[m] * own[_RATE] * sums[m, _SEEN] / sums[m, _EXPECTED], _CEILING)
        out[1, m] = own[_VARIANCE] / own[_RATE] ** 2
        if len(prior) >= len(summary):  # some kinds have several copies
            out[1, m] += 1 / sums[m, _SEEN]


@kernel
def _pool(
    posteriors: np.ndarray,
    frames: int,
    prior: np.ndarray,
    kinds: np.ndarray,
    summary: np.ndarray,
    sums: np.ndarray,
    p: np.ndarray,
) -> np.ndarray:
    """By series: the posterior counts, their mean, and their response to the relative rate."""
    pooled = np.zeros((3, len(summary)))
    counts, mean, response = pooled
    for m in range(len(prior)):
        q, expected, series = posteriors[0, m], frames * p[m], kinds[m] + 1
        sums[m, _COUNTS] += q
        sums[m, _SQUARES] += posteriors[1, m] - q * p[m]
        sharp = min(max(sums[m, _SQUARES] / sums[m, _COUNTS], 0.2), 1.0)
        counts[series] += q
        mean[series] += expected
        response[series] += sharp * expected / summary[series, _RATE]
        counts[0] += q
        response[0] += frames * prior[m]
        if len(prior) >= len(summary):
            copy = sums[m, _SEEN] / sums[m, _EXPECTED]
            sums[m, _SEEN] = max(sums[m, _SEEN] + q - (1 - sharp) * expected, 1.0)
            sums[m, _EXPECTED] += sharp * expected / copy
    mean[0] = response[0] * summary[0, _RATE]
    return pooled


@kernel
def observe(
    posteriors: np.ndarray,
    frames: int,
    prior: np.ndarray,
    kinds: np.ndarray,
    bank: np.ndarray,
    filters: np.ndarray,
    summary: np.ndarray,
    sums: np.ndarray,
    now: np.ndarray,
) -> None:
    """Take in one step's posteriors, summed and squared, and bring `now` up to date."""
    counts, mean, response = _pool(posteriors, frames, prior, kinds, summary, sums, now[0])
    ceiling = np.full(len(summary), _CEILING / prior.mean())
    for m in range(len(prior)):
        ceiling[kinds[m] + 1] = _CEILING / prior[m]
    habit = bank[_PRIOR] * _F(0.5)  # what suits most series is likelier for each
    for series in range(1, len(summary)):
        for j in range(len(habit)):
            habit[j] += filters[series, _WEIGHT, j] * _F(0.5 / (len(summary) - 1))

    chip, predicted = (1.0, 1.0, 1.0), summary[0, _RATE]
    for series in range(len(summary)):
        own = summary[series]
        signal = response[series] * own[_RATE]
        # If the model is right the counts' dispersion is their response; hardware is noisier.
        expected = signal + response[series] ** 2 * own[_VARIANCE]
        surprise = (counts[series] - mean[series]) ** 2 / expected
        surprise = min(surprise, 10 * own[_NOISE] * (1 + 1 / signal))
        own[_NOISE] += min(signal, 1.0) / 200 * (surprise - own[_NOISE])
        noise = max(own[_NOISE], 1.0) * signal / mean[series]
        background = (mean[series] - signal) / response[series]
        k, exposure = counts[series] / noise, response[series] / noise
        likely = habit if series else bank[_PRIOR]
        _update(bank, filters[series], own, k, exposure, background, chip, likely)
        own[_RATE] = min(own[_RATE], ceiling[series])
        if series == 0:
            own[_TOTAL] += counts[0]
            own[_EXPOSURE] += response[0]
            chip = own[_TOTAL] / own[_EXPOSURE], predicted, own[_RATE]
    current(prior, kinds, summary, sums, now)
