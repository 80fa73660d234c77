"""The sources that are likeliest to be behind a line, a step or a burst. See docs/diagnosis.md."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtri, softmax

from driftdem.diagnosis.contrasts import Contrast
from driftdem.diagnosis.response import Response
from driftdem.diagnosis.selection import Patterns
from driftdem.diagnosis.strengths import Strengths
from driftdem.structure.channels import Operation

EVERYTHING = "all"
_FALSE_NAMES = 0.01  # the chance that a feature gets a further source that it does not have
_MOST_NAMED = 16
_LEAKED = 0.01  # of a line's power: so much may come from a neighbour whose frequency is off
_RIVALS = 6  # that are weighed against each chosen source
_UNLIKELY = 0.05  # a rival with a lower probability is not listed
_PARALLEL = 0.999  # cosine above which an operation's loadings are those of its source
_NUDGE = 1e-3  # of a line's amplitude: so little that the response to it is linear
_QUIET = 0.1  # of the typical level: a source that is mostly silent may still move by this
_MEASURED = 2  # standard errors by which a strength must exceed zero, to divide by it


class Case(NamedTuple):
    """A feature's contrast in whitened attenuations: `target` is `scale` times its change."""

    target: np.ndarray  # [series, parts]
    scale: np.ndarray  # [parts]
    base: np.ndarray  # less the record's mean

    @property
    def is_line(self) -> bool:
        return len(self.scale) > 1


class Move(NamedTuple):
    """In multiples of a pattern: its change, its level before (a line's mean), and their errors."""

    change: float
    error: float
    before: float
    doubt: float


class Suspects:
    """The sources; then operations that are only part of one; then whole kinds, and the chip."""

    def __init__(self, strengths: Strengths, response: Response) -> None:
        self.strengths, self.response = strengths, response
        sources = strengths.sources
        overlap = _unit(sources.own, response) @ _unit(sources.loadings, response).T
        parts = np.flatnonzero(overlap.max(axis=1).toarray().ravel() < _PARALLEL)
        names = np.array([operations[0].name for operations in sources.operations])
        kinds = [name for name in np.unique(names).tolist() if (names == name).sum() > 1]
        together = (names == np.array(kinds, str)[:, None]) * strengths.factors
        self.operations = [
            *sources.operations,
            *((sources.members[k],) for k in parts),
            *((Operation(name, ()),) for name in [*kinds, EVERYTHING]),
        ]
        loadings = [sources.loadings, sources.own[parts], together @ sources.loadings]
        rows = map(sparse.csr_array, [*loadings, response.attenuations[None]])
        effects = response.to(sparse.vstack(list(rows), format="csr"))
        self.patterns = Patterns(response.whitened(effects))
        self.first_group, self.chip = len(sources) + len(parts), len(self.operations) - 1
        # Syndromes show the changes of a part, but not its level.
        self.typical, groups = float(np.mean(strengths.factors)), len(kinds) + 1
        self.levels = np.r_[strengths.factors, np.full(len(parts), self.typical), np.ones(groups)]
        errors = strengths.factors * strengths.mean_stderr / strengths.mean
        self.doubts = np.r_[errors, np.full(len(parts), np.inf), np.zeros(groups)]

    def named(self, contrasts: list[Contrast]) -> list[list[dict[str, Any]]]:
        """For each feature, the sources that explain it together, and then their close rivals."""
        cases = self._untangled([self._case(contrast) for contrast in contrasts], contrasts)
        choices = [self._chosen(case) for case in cases]
        moving = {k for chosen in choices for k in chosen}
        return [self._entries(*pair, moving) for pair in zip(cases, choices, strict=True)]

    def _case(self, contrast: Contrast) -> Case:
        response, (base, change, frames, _) = self.response, contrast
        start, step = response.read(base), _NUDGE if len(change) > 1 else 1
        moved = np.array([response.read(base + step * row) - start for row in change]).T / step
        scale = np.sqrt(frames)
        before = response.whitened(start - response.read(response.fractions))
        return Case(response.whitened(moved * scale), scale, before)

    def _untangled(self, cases: list[Case], contrasts: list[Contrast]) -> list[Case]:
        """Lines of nearly one frequency are hard to tell apart, unless each has few sources."""
        lines = {k: x.covariance for k, x in enumerate(contrasts) if x.covariance is not None}
        if len(lines) < 2:
            return cases
        precision = np.linalg.inv(np.vstack(list(lines.values())))
        targets = np.hstack([cases[k].target / cases[k].scale for k in lines])
        scales = np.sqrt(precision.diagonal())
        targets = self.patterns.untangled(targets, precision, self._least(1)) * scales
        for k, own in zip(lines, np.arange(len(scales)).reshape(-1, 2), strict=True):
            cases[k] = cases[k]._replace(target=targets[:, own], scale=scales[own])
        return cases

    def _least(self, parts: int) -> float:
        """The gain in chi-squared at which one pattern among all is significant."""
        return float(chdtri(parts, _FALSE_NAMES / len(self.operations)))

    def _chosen(self, case: Case) -> list[int]:
        """Add the best pattern while it stands out of the noise; then drop, weakest first, those
        that do not stand out of what is left unexplained.
        """
        least = self._least(len(case.scale))
        chosen = [int(np.argmax(self.patterns.gains([], case.target)))]
        while len(chosen) < min(_MOST_NAMED, len(case.target) // 2):
            if (gains := self._gains(chosen, case)).max() < least:
                break
            chosen.append(int(np.argmax(gains)))
        while len(chosen) > 1:
            losses, bar = self._losses(chosen, case), least * self._scatter(chosen, case)
            if losses.min() > max(bar, _LEAKED * losses.max() * case.is_line):
                break
            chosen.pop(int(np.argmin(losses)))
        return [chosen[k] for k in np.argsort(-self._losses(chosen, case))]

    def _gains(self, chosen: list[int], case: Case) -> np.ndarray:
        """The chip holds every kind, so beside it a kind would only be a correction."""
        gains = self.patterns.gains(chosen, case.target)
        if self.chip in chosen:
            gains[self.first_group :] = 0
        elif any(k >= self.first_group for k in chosen):
            gains[self.chip] = 0
        return gains

    def _losses(self, chosen: list[int], case: Case) -> np.ndarray:
        weights, covariance = self.patterns.fit(chosen, case.target)
        return (weights**2).sum(axis=1) / covariance.diagonal()

    def _scatter(self, chosen: list[int], case: Case) -> float:
        """How much noisier than the model says the series are. A local fault spares the median."""
        fitted = self.patterns.columns(chosen) @ self.patterns.fit(chosen, case.target)[0]
        squares = ((case.target - fitted) ** 2).sum(axis=1)
        free = max(1 - len(chosen) / len(squares), 0.5)
        return max(float(np.median(squares) / chdtri(len(case.scale), 0.5) / free), 1.0)

    def _entries(self, case: Case, chosen: list[int], moving: set[int]) -> list[dict[str, Any]]:
        """Each chosen pattern is weighed against those that could take its place."""
        scatter, best, rest = self._scatter(chosen, case), [], []
        for k in list(chosen):
            others = [other for other in chosen if other != k]
            gains = self._gains(others, case) / scatter
            rivals = np.argsort(-gains, kind="stable")[:_RIVALS].tolist()
            moves = [self._move(x, others, moving - {k}, case, scatter) for x in rivals]
            priors = [self._log_prior(*pair, case) for pair in zip(rivals, moves, strict=True)]
            chances = softmax(gains[rivals] / 2 + priors)
            ranked = np.argsort(-chances, kind="stable")
            chosen = [*others, rivals[ranked[0]]]
            entries = [self._entry(rivals[r], chances[r], moves[r], case) for r in ranked]
            move = moves[ranked[0]]
            if others and move.before + move.change < -_MEASURED * move.doubt:
                continue  # a fall below zero only patches up what the others explain badly
            best.append(entries[0])
            rest += [entry for entry in entries[1:] if entry["probability"] > _UNLIKELY]
        distinct: dict[tuple, dict[str, Any]] = {}
        for entry in best + sorted(rest, key=lambda entry: -entry["probability"]):
            distinct.setdefault((entry["operation"], *entry["qubits"]), entry)
        return list(distinct.values())

    def _move(
        self, k: int, others: list[int], moving: set[int], case: Case, scatter: float
    ) -> Move:
        weights, covariance = self.patterns.fit([k, *others], case.target)
        change = weights[0] / case.scale
        error = np.sqrt(scatter * covariance[0, 0]) / case.scale.min()
        level, doubt = self.levels[k], np.hypot(error, self.doubts[k])
        if case.is_line:
            return Move(np.hypot(*change), error, level, doubt)
        if k == self.chip:  # read directly, since a large change biases the record's mean
            mean = self.response.whitened(self.response.read(self.response.fractions))
            return Move(change[0], error, self.patterns.fit([k], case.base + mean)[0][0], doubt)
        # From the mean over the record to the level just before the change.
        movers = sorted({k, self.chip, *moving})
        shifts = dict(zip(movers, self.patterns.fit(movers, case.base)[0], strict=True))
        level = level * (1 + shifts[self.chip]) + shifts[k]
        return Move(change[0], error, level, doubt)

    def _log_prior(self, k: int, move: Move, case: Case) -> float:
        """Of patterns that fit alike, the likelier needs the lesser change and no negative level.

        The change has a Cauchy prior as wide as the pattern's mean, and the few groups together
        are as likely as the many single sources.
        """
        width = max(self.levels[k], _QUIET * self.typical * (k < self.first_group))
        parts = len(case.scale)
        narrowing = parts * np.log1p((width / move.error) ** 2)
        surprise = (parts + 1) * np.log1p((move.change / width) ** 2)
        absurdity = (min(move.before, move.before + move.change, 0) / move.doubt) ** 2
        groups = len(self.operations) - self.first_group
        odds = np.log(self.first_group / groups) if k >= self.first_group else 0
        return float(odds - (narrowing + surprise + absurdity) / 2)

    def _entry(self, k: int, chance: float, move: Move, case: Case) -> dict[str, Any]:
        sources = self.strengths.sources
        low, high = max(move.before, 0), max(move.before + move.change, 0)
        if single := k < len(sources):
            low, high = (float(sources.p(np.array(x))[k]) for x in (low, high))
        measured = move.before > _MEASURED * move.doubt
        return sources.described(self.operations[k]) | {
            "probability": float(chance),
            "amplitude" if case.is_line else "factor": (
                float(high / low) - case.is_line if measured else None
            ),
            "p": (low if case.is_line else high) if single else None,
        }


def _unit(loadings: sparse.csr_array, response: Response) -> sparse.csr_array:
    weighted = sparse.csr_array(loadings * response.structure.copies)
    return sparse.csr_array(weighted / np.sqrt((weighted * weighted).sum(axis=1))[:, None])
