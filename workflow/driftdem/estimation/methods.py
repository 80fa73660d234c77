"""The estimators by name, and the structure and time axis on which they work.

The workflow's planner calls these too, so that it knows which counts a method will ask for.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from driftdem.correlators.counts import Counts, count
from driftdem.correlators.timeline import Timeline, choose_axis
from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.rates.table import Rates
from driftdem.sources.errors import by_operations
from driftdem.structure.model import Structure
from driftdem.structure.project import project
from driftdem.windows.bins import choose_bin

# The module and function of each method, and of its causal form. They are imported on demand, which
# keeps start-up short and lets a store key cover only the method that ran.
_ESTIMATORS = {
    ("auto", False): ("driftdem.fit.fit", "auto"),
    ("auto", True): ("driftdem.tracker.causal", "track"),
    ("static", False): ("driftdem.windows.static", "static"),
    ("sliding", False): ("driftdem.windows.sliding", "sliding"),
    ("iterative", False): ("driftdem.windows.iterative", "iterative"),
    ("relative", False): ("driftdem.windows.relative", "relative"),
}
METHODS = tuple(name for name, causal in _ESTIMATORS if not causal)


def timeline_of(
    structure: Structure, shots: int, *, axis: str | None, pairs_only: bool
) -> Timeline:
    """The mechanisms that are estimated, and the axis along which time runs."""
    if pairs_only:
        structure = project(structure)
    axis = choose_axis(structure, shots) if axis is None else axis
    return Timeline(by_operations(structure) if axis == "shots" else structure, axis)


@dataclass(frozen=True)
class Method:
    """An estimator with its settings."""

    name: str
    causal: bool = False
    bin: int | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        accepted = list(inspect.signature(self._estimator()).parameters)[1:]
        unknown = self.options.keys() - accepted
        if unknown:
            raise InputError(f"the {self.name} method takes no {min(unknown)}")

    def for_unordered_shots(self) -> "Method":
        return Method("auto" if self.name == "auto" else "static", bin=self.bin)

    def modules(self) -> tuple[str, ...]:
        """The modules that it may import by name."""
        return self._home()[0], self.for_unordered_shots()._home()[0]

    def bin_for(self, timeline: Timeline, shots: int) -> int:
        """The cycles or shots in a time bin of a window method."""
        return self.bin or choose_bin(timeline, shots, self.name, self.options.get("window"))

    def fit(self, timeline: Timeline, events: Events) -> Rates:
        if self.name == "auto":
            return self._estimator()(timeline.structure, events, timeline.axis)
        size = self.bin_for(timeline, events.shots)
        return self.fit_counts(count(timeline.structure, events, timeline.axis, size))

    def fit_counts(self, counts: Counts) -> Rates:
        return self._estimator()(counts, **self.options)

    def _estimator(self) -> Callable[..., Rates]:
        module, function = self._home()
        return getattr(import_module(module), function)

    def _home(self) -> tuple[str, str]:
        if self.name not in METHODS:
            raise InputError(f"unknown method {self.name!r}; choose from {', '.join(METHODS)}")
        if self.causal and self.name != "auto":
            raise InputError(f"only the auto method can be causal, not {self.name}")
        return _ESTIMATORS[self.name, bool(self.causal)]
