"""Each quantitative claim of the paper beside our value, its uncertainty and a verdict."""

from collections.abc import Iterator
from math import isnan, pi
from typing import NamedTuple

import numpy as np
import pandas as pd

from driftdem.figures import edges, failures, measures
from driftdem.figures.measures import Mean
from driftdem.figures.runs import Run
from driftdem.windows.response import binomial_floor, optimal_window
from driftdem.windows.series import sums

# As printed in the paper: the period, and each window's gain and phase shift.
_PERIOD = 10_000
_RESPONSE = {1500: (0.964, 3 * pi / 20), 5000: (0.636, pi / 2), 12000: (0.156, pi / 5)}
# Our reading of the paper's words, where it gives no number.
_GOOD_AGREEMENT = 0.5  # RMS error over the drift's RMS
_MATCHES = 0.05  # |Δ|
_HIGHER = 0.01  # Δ
_BEST, _NEAR_BEST = 1250, (1000, 1500)  # Fig. 9(a)'s window, and those that pass for it


class Interval(NamedTuple):
    """Our value and its 95% interval, which has no width if the value is exact."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, margin: float = 0) -> "Interval":
        return cls(value, value - margin, value + margin)


class Claim(NamedTuple):
    place: str
    quantity: str
    paper: str
    ours: str
    interval_95: str
    agrees: str


def equals(place: str, quantity: str, paper: float, ours: Interval) -> Claim:
    """The paper gives a number: we agree if our interval holds it, and is narrower than it."""
    verdict = "yes" if ours.high - ours.low <= abs(paper) else "undecided"
    if not ours.low <= paper <= ours.high:
        verdict = "no"
    return _claim(place, quantity, f"{paper:.4g}", ours, verdict)


def within(
    place: str,
    quantity: str,
    paper: str,
    ours: Interval,
    low: float = -float("inf"),
    high: float = float("inf"),
    *,
    saturated: bool = False,
) -> Claim:
    """The paper gives a range: our interval lies inside it, outside it, or across its edge."""
    inside, outside = low <= ours.low and ours.high <= high, ours.high <= low or high <= ours.low
    verdict = "yes" if inside else "no" if outside else "undecided"
    return _claim(place, quantity, paper, ours, "saturated" if saturated else verdict)


def _claim(place: str, quantity: str, paper: str, ours: Interval, verdict: str) -> Claim:
    interval = f"[{ours.low:.4g}, {ours.high:.4g}]" if ours.low != ours.high else "exact"
    if isnan(ours.low):
        interval, verdict = "one trial", "undecided"
    return Claim(place, quantity, paper, f"{ours.value:.4g}", interval, verdict)


def draw(runs: list[Run], *, figures: dict[str, str]) -> pd.DataFrame:
    judges = {
        "3": _sliding,
        "4": _gains,
        "5": _bands,
        **dict.fromkeys(["6a", "6b"], _tracking),
        **dict.fromkeys(["7a", "7b", "7c", "7d", "8"], _case),
        "9a": _best_window,
        **dict.fromkeys(["10a", "10b", "11"], _adaptive),
    }
    claims = list(_theory())
    for scenario in dict.fromkeys(run.scenario for run in runs):
        figure = figures[scenario]
        claims += judges[figure](f"Fig. {figure}", [r for r in runs if r.scenario == scenario])
    return pd.DataFrame(claims)


def _theory() -> Iterator[Claim]:
    for on in ("power", "amplitude"):
        best = optimal_window(_PERIOD, 0.05, on)
        what = f"for a 5% loss of {on}"
        yield within("Eq. 8", f"window {what}", "1228 ± 42", Interval.around(best), 1186, 1270)
        yield within("Eq. 9", f"c {what}", "0.12", Interval.around(best / _PERIOD), 0.115, 0.125)


def _gains(place: str, runs: list[Run]) -> Iterator[Claim]:
    for name, settings in runs[0].estimators.items():
        if (window := settings.get("window")) in _RESPONSE:
            gain, lag = measures.gain_and_lag(runs[0], name, _PERIOD)
            size = Interval.around(abs(gain.value), gain.margin)
            omega = 2 * pi / _PERIOD
            phase = Interval.around(omega * lag.value - pi * (gain.value < 0), omega * lag.margin)
            yield equals(place, f"gain at W = {window}", _RESPONSE[window][0], size)
            yield equals(place, f"phase (rad, mod π) at W = {window}", _RESPONSE[window][1], phase)


def _sliding(place: str, runs: list[Run]) -> Iterator[Claim]:
    yield from _gains(place, runs)
    shortest, *_, longest = runs[0].estimators
    estimates, mean, _ = _against_window_mean(runs[0], longest)
    what = f"bulk edges over their window mean at W = {runs[0].estimators[longest]['window']}"
    yield equals("Eq. 3", what, 1, _over(estimates.mean(axis=(1, 2)) / mean.mean()))

    estimates, mean, floor = _against_window_mean(runs[0], shortest)
    squares, high = (estimates - mean) ** 2, mean > mean.mean()
    at = f"at W = {runs[0].estimators[shortest]['window']}"
    spread = _over(np.sqrt((squares / floor**2).mean(axis=(1, 2))))
    yield equals("Eq. 4", f"spread of a bulk edge over Eq. 4 {at}", 1, spread)
    ratio = _over(np.sqrt(squares[:, high].mean(axis=1) / squares[:, ~high].mean(axis=1)))
    yield within(place, f"spread at high over low rates {at}", "above 1", ratio, low=1)


def _against_window_mean(run: Run, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bulk edges in full windows: estimates by trial, then Eqs. 3 and 4 from the truth."""
    trials, truth = run.rates(name), run.truth()
    first, bulk = trials[0], edges.columns(truth, "bulk")
    window, time = first.info["window"], first.edges[:-1]
    true = truth.p[truth.row(np.arange(first.edges[-1]))][:, bulk]
    ends = time[time >= window]
    floor = binomial_floor(true, window)[ends - window] / np.sqrt(first.info["shots"])
    estimates = np.array([rates.p[time >= window][:, bulk] for rates in trials])
    return estimates, sums(true, ends - window, ends) / window, floor


def _bands(place: str, runs: list[Run]) -> Iterator[Claim]:
    fast = measures.periods(runs[0])[-1]
    for name, settings in runs[0].estimators.items():
        if not settings.get("subtract"):
            gain = Interval.around(*measures.gain_and_lag(runs[0], name, fast)[0])
            what = f"gain of the fast component at W = {settings['window']}"
            if settings["window"] >= fast:
                yield within(place, what, "removed (within ±0.25)", gain, -0.25, 0.25)
            else:
                yield within(place, what, "captured (above 0.75)", gain, low=0.75)


def _tracking(place: str, runs: list[Run]) -> Iterator[Claim]:
    truth = runs[0].truth()
    drift = np.sqrt(truth.p[:, edges.columns(truth, "bulk")].var(axis=0).mean())
    error, margin = measures.rms_error(runs[0], next(iter(runs[0].estimators)))
    ours = Interval.around(error / drift, margin / drift)
    paper = f"good agreement (below {_GOOD_AGREEMENT})"
    yield within(place, "RMS error over the drift's RMS", paper, ours, high=_GOOD_AGREEMENT)


def _case(place: str, runs: list[Run]) -> Iterator[Claim]:
    yield from _tracking(place, runs)
    for benchmark in runs[0].benchmarks:
        (row,) = _rows(runs[:1], benchmark, next(iter(runs[0].estimators))).itertuples()
        what, paper = f"Δ on the drift of {place}, {benchmark}", "within ±0.001"
        yield within("Fig. 9b", what, paper, _delta(row), -1e-3, 1e-3, saturated=row.saturated)


def _best_window(place: str, runs: list[Run]) -> Iterator[Claim]:
    name = next(iter(runs[0].estimators))
    windows = np.array([run.estimators[name]["window"] for run in runs])
    error, margin = np.transpose([measures.rms_error(run, name) for run in runs])
    best = _least(windows, error, error - margin, error + margin)
    yield _if_tried(windows, equals(place, "window of least RMS error", _BEST, best))
    for benchmark in runs[0].benchmarks:
        for model, kind in {name: "decoding", f"{name}:predicted": "predicted"}.items():
            if not len(rows := _rows(runs, benchmark, model)):
                continue
            size, low, high = failures.magnitude(rows)[
                ["delta", "delta_low", "delta_high"]
            ].T.values
            what, saturated = f"{kind} Δ in size, {benchmark}", rows.saturated.any()
            best, paper = _least(windows, size, low, high), "clear minimum at 1250 (± 250)"
            claim = within(
                place, f"window of least {what}", paper, best, *_NEAR_BEST, saturated=saturated
            )
            yield _if_tried(windows, claim)
            a, b = windows.argmax(), windows.argmin()
            rise = Interval(size[a] - size[b], low[a] - high[b], high[a] - low[b])
            what = f"longest less shortest window's {what}"
            yield _if_tried(
                windows, within(place, what, "above 0", rise, low=0, saturated=saturated)
            )


def _if_tried(windows: np.ndarray, claim: Claim) -> Claim:
    """A sweep can judge the paper's best window only if it has it, and others on each side."""
    if _BEST in windows and windows.min() < _NEAR_BEST[0] and windows.max() > _NEAR_BEST[1]:
        return claim
    return claim._replace(agrees="too few windows")


def _least(windows: np.ndarray, value: np.ndarray, low: np.ndarray, high: np.ndarray) -> Interval:
    """The best window, and the range of those whose intervals overlap its own."""
    best = int(np.argmin(value))
    alike = windows[~(low > high[best])]
    return Interval(windows[best], alike.min(), alike.max())


def _adaptive(place: str, runs: list[Run]) -> Iterator[Claim]:
    for benchmark in runs[0].benchmarks:
        for model, paper, low, high in [
            (next(iter(runs[0].estimators)), f"matches (within ±{_MATCHES})", -_MATCHES, _MATCHES),
            ("static", f"higher (above {_HIGHER})", _HIGHER, np.inf),
        ]:
            rows = _rows(runs, benchmark, model)
            usable = rows if rows.saturated.all() else rows[~rows.saturated]
            # The points are independent, so their errors add in quadrature.
            margin = np.linalg.norm(usable.delta_high - usable.delta_low) / (2 * len(usable))
            ours = Interval.around(usable.delta.mean(), float(margin))
            what = f"Δ of the {model} DEM, mean over {len(usable)} values of g*, {benchmark}"
            yield within(place, what, paper, ours, low, high, saturated=rows.saturated.all())


def _rows(runs: list[Run], benchmark: str, model: str) -> pd.DataFrame:
    table = pd.concat(failures.summary(run, benchmark) for run in runs)
    return table[table.model == model]


def _delta(row: pd.Series) -> Interval:
    return Interval(row.delta, row.delta_low, row.delta_high)


def _over(trials: np.ndarray) -> Interval:
    return Interval.around(*Mean.of(trials))
