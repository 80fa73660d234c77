"""The plots that a config can name: the options of each, and what it needs of its scenarios.

Nothing here imports a plotting library, so a dry run can check every figure. To add a plot, write a
module whose `draw(runs, **options)` takes the fields of its class, and enter the class in `PLOTS`.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from driftdem.correlators.timeline import Timeline
from driftdem.errors import InputError
from driftdem.figures.edges import NAMES, Kind, has_edge
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.spec import Sine, Spec

FIGURE, TABLE, BOTH = ("png", "pdf"), ("csv", "md"), ("png", "pdf", "csv")
_WINDOWED = ("sliding", "iterative", "relative")


def _typeset(text: str) -> str:
    """Refuse mathematics that Matplotlib cannot set."""
    if "$" in text:
        from matplotlib.cbook import is_math_text
        from matplotlib.mathtext import MathTextParser

        for line in filter(is_math_text, text.split("\n")):
            MathTextParser("path").parse(line)
    return text


Text = Annotated[str, AfterValidator(_typeset)]
Quantity = Literal["per_cycle", "rate", "delta", "ratio"]
PaperFigure = Literal[
    "3", "4", "5", "6a", "6b", "7a", "7b", "7c", "7d", "8", "9a", "10a", "10b", "11"
]


class Outline(NamedTuple):
    """What is known of a `Run` before it is computed. The functions may read a record's files."""

    scenario: str
    point: dict[str, Any]
    experiment: Experiment | None
    estimators: dict[str, dict[str, Any]]
    benchmarks: list[str]
    timeline: Callable[[bool], Timeline]  # by `pairs_only`
    length: Callable[[], int]

    def refusal(self, needs: str, key: str = "scenarios") -> InputError:
        return InputError(f"{key}: the plot needs {needs}, which scenario {self.scenario} lacks")

    def need_truth(self, *, sine: bool = False) -> None:
        if self.experiment is None:
            raise self.refusal("the true rates of a simulation")
        terms = (term for signal in self.experiment.noise.values() for term in signal)
        if sine and not any(isinstance(term, Sine) for term in terms):
            raise self.refusal("a `sine` in the noise")

    def need_estimators(self, names: Sequence[str] = (), key: str = "") -> list[str]:
        """The named estimators, or else all."""
        if not self.estimators:
            raise self.refusal("an estimator")
        for name in names:
            if name not in self.estimators:
                raise self.refusal(f"the estimator {name!r}", key)
        return list(names or self.estimators)

    def need_windows(self, names: Sequence[str], *, stated: bool = False) -> None:
        for name in names:
            settings = self.estimators[name]
            if settings["method"] not in _WINDOWED or (stated and not settings["window"]):
                raise self.refusal(f"a `window` in the estimator {name}")

    def need_edges(
        self, names: Sequence[str], edges: Sequence[str], key: str = "scenarios"
    ) -> None:
        for settings in (self.estimators[name] for name in names):
            timeline = self.timeline(settings["pairs_only"])
            for edge in edges:
                if not has_edge(timeline, edge, may_grow=settings["discover"]):
                    example = timeline.structure.labels[0]
                    raise InputError(
                        f"{key}: scenario {self.scenario} has no edge {edge!r}: name a kind "
                        f"({', '.join(NAMES)}) that it has, or a mechanism such as {example!r}"
                    )

    def need_benchmark(self, name: str | None) -> None:
        if not self.benchmarks:
            raise self.refusal("logical error rates (`logical`, or a record with `flips`)")
        if name is not None and name not in self.benchmarks:
            raise self.refusal(f"the benchmark {name!r}", "options.benchmark")

    def need_variable(self, name: str | None) -> None:
        if name is not None and name not in self.point:
            raise self.refusal(f"a sweep of {name!r}", "options.x")

    def need_times(self, start: int, stop: int | None) -> None:
        if start and start >= (end := min(stop or self.length(), self.length())):
            raise InputError(f"options.start: must come before the end, {end:,}")


class Plot(Spec):
    """The fields are the plot's options, and the docstring is its entry in the config reference."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # `--config` cannot quote a number

    module: ClassVar[str]
    writes: ClassVar[tuple[str, ...]] = BOTH
    needs_scenarios: ClassVar[bool] = True

    def check(self, runs: list[Outline]) -> None:
        """Raise an `InputError`, naming the key, unless the plot can be drawn from these runs."""


class Accuracy(Plot):
    """Each estimator's RMS error against the variable `x`, with 95% intervals over trials."""

    module = "driftdem.figures.accuracy"
    x: str | None = None
    edge: str = "all"

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            run.need_truth()
            run.need_variable(self.x)
            run.need_edges(run.need_estimators(), [self.edge], "options.edge")


class BandPass(Plot):
    """A panel for each sliding estimator of one scenario, beside the drift's components."""

    module = "driftdem.figures.band_pass"
    start: NonNegativeInt = 0
    stop: PositiveInt | None = None

    def check(self, runs: list[Outline]) -> None:
        run = runs[0]
        run.need_truth(sine=True)
        run.need_windows(names := run.need_estimators())
        run.need_edges(names, ["bulk"])
        run.need_times(self.start, self.stop)


class Claims(Plot):
    """Each quantitative claim of the paper beside our value, its interval and a verdict.

    `figures` maps each scenario to the figure of the paper that it stands for, such as `7a`.
    """

    module = "driftdem.figures.claims"
    writes = TABLE
    figures: dict[str, Annotated[PaperFigure, BeforeValidator(str)]]

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            if (figure := self.figures.get(run.scenario)) is None:
                raise InputError(f"options.figures: needs an entry for scenario {run.scenario}")
            run.need_truth(sine=figure in ("3", "4", "5"))
            run.need_edges(names := run.need_estimators(), ["bulk"])
            if figure in ("3", "5", "9a"):
                run.need_windows(names[:1] if figure == "9a" else names, stated=True)


class EdgeKinds(Plot):
    """The first estimator of one scenario, mechanism by mechanism."""

    module = "driftdem.figures.edge_kinds"
    kinds: tuple[Kind, ...] = Field(("time", "space", "boundary", "diagonal"), min_length=1)

    def check(self, runs: list[Outline]) -> None:
        runs[0].need_truth()
        runs[0].need_edges(runs[0].need_estimators()[:1], self.kinds, "options.kinds")


class Faults(Plot):
    """The first trial of one simulation, by its first estimator unless another is named.

    There is a panel for each of the `most` sources that truly drift most, and one for the steady
    source that seems to drift most. The last has the leakage and crosstalk that were planted or
    found. Finding crosstalk needs an estimator with `discover: true`.
    """

    module = "driftdem.figures.faults"
    estimator: str | None = None
    most: PositiveInt = 5

    def check(self, runs: list[Outline]) -> None:
        if len(runs) != 1:
            raise InputError("scenarios: the plot needs one scenario, without a sweep")
        runs[0].need_truth()
        runs[0].need_estimators([self.estimator] if self.estimator else [], "options.estimator")


class Logical(Plot):
    """Each model's logical error rate against the variable `x`, with 95% intervals.

    A row for each scenario, and a column for each of `show`: the rate `per_cycle`, the `rate` per
    shot, the paper's `delta` (Eq. 15), or the `ratio` of failures to the reference's.
    """

    module = "driftdem.figures.logical"
    benchmark: str | None = None
    x: str | None = None
    show: tuple[Quantity, ...] = ("per_cycle", "delta")
    xlabel: Text | None = None
    titles: tuple[Text, ...] = ()

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            run.need_benchmark(self.benchmark)
            run.need_variable(self.x)


class Methods(Plot):
    """A row for each run: the first trial's bulk edges, and each estimator's RMS error.

    The curves show `periods` periods of the slowest drift, from the middle of the record. The
    errors are over the whole record and every bulk edge, with 95% intervals over trials.
    """

    module = "driftdem.figures.methods"
    titles: tuple[Text, ...] = ()
    periods: PositiveFloat = 2

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            run.need_truth(sine=True)
            run.need_edges(run.need_estimators(), ["bulk"])


class MethodsSchematic(Plot):
    """The record with each method's windows, above the noise-free estimate that it gives."""

    module = "driftdem.figures.methods_schematic"
    writes = FIGURE
    needs_scenarios = False


class Mismatch(Plot):
    """|Δ| against the window, which the first scenario sweeps: the paper's Fig. 9(a).

    Any other scenarios are the cases of Fig. 9(b), numbered from 1 or as in `cases`. With them
    comes a third panel, the error of the rates against the window.
    """

    module = "driftdem.figures.mismatch"
    benchmark: str | None = None
    cases: tuple[str, ...] = ()

    def check(self, runs: list[Outline]) -> None:
        if not runs[0].point:
            raise runs[0].refusal("a sweep of the window")
        others = {run.scenario for run in runs} - {runs[0].scenario}
        if self.cases and len(set(self.cases)) != len(others):
            raise InputError(
                f"options.cases: needs {len(others)} different names, one for each case"
            )
        for run in runs:
            run.need_benchmark(self.benchmark)
            names = run.need_estimators()
            if run.scenario not in others:
                run.need_truth()
                run.need_edges(names, ["bulk"])


class NoiseTable(Plot):
    """A row for each sinusoid in the `noise` of one scenario, before any `scale`."""

    module = "driftdem.figures.noise_table"
    writes = TABLE

    def check(self, runs: list[Outline]) -> None:
        runs[0].need_truth()


class RatesOverTime(Plot):
    """Mean rates with bands, and the truth if known: a panel for each run and each of `edges`.

    An edge is a kind (all, bulk, time, space, diagonal, boundary, hyperedge), whose mechanisms are
    averaged, or one mechanism such as "D0 D2". The default is bulk edges, boundary edges and
    hyperedges, and every estimator. A sliding estimate is dotted until its first full window.
    """

    module = "driftdem.figures.rates"
    edges: tuple[str, ...] = ()
    estimators: tuple[str, ...] = ()
    start: NonNegativeInt = 0
    stop: PositiveInt | None = None

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            names = run.need_estimators(self.estimators, "options.estimators")
            if self.edges:
                run.need_edges(names, self.edges, "options.edges")
            run.need_times(self.start, self.stop)


class SlidingResponse(Plot):
    """A panel for each sliding estimator, with the gain and the lag that are fitted to it."""

    module = "driftdem.figures.sliding_response"

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            run.need_truth(sine=True)
            run.need_windows(names := run.need_estimators())
            run.need_edges(names, ["bulk"])


class Tracking(Plot):
    """A panel for each scenario's first estimator, over `periods` periods of its slowest drift."""

    module = "driftdem.figures.tracking"
    periods: PositiveFloat = 5

    def check(self, runs: list[Outline]) -> None:
        for run in runs:
            run.need_truth(sine=True)
            run.need_edges(run.need_estimators()[:1], ["bulk"])


class WindowResponse(Plot):
    """The response of windows that are 1/divisor of a record of `cycles`."""

    module = "driftdem.figures.window_response"
    needs_scenarios = False
    cycles: int = Field(50_000, ge=2)
    divisors: tuple[PositiveInt, ...] = Field((100, 50, 20, 10), min_length=1)

    def check(self, runs: list[Outline]) -> None:
        if max(self.divisors) > self.cycles:
            raise InputError(f"options.divisors: {max(self.divisors)} leaves no cycle in a window")


class WindowSchematic(Plot):
    """The whole graph with one window, and that window enlarged along one edge."""

    module = "driftdem.figures.window_schematic"
    writes = FIGURE
    needs_scenarios = False


PLOTS: dict[str, type[Plot]] = {
    "accuracy": Accuracy,
    "band_pass": BandPass,
    "claims": Claims,
    "edge_kinds": EdgeKinds,
    "faults": Faults,
    "logical": Logical,
    "methods": Methods,
    "methods_schematic": MethodsSchematic,
    "mismatch": Mismatch,
    "noise_table": NoiseTable,
    "rates": RatesOverTime,
    "sliding_response": SlidingResponse,
    "tracking": Tracking,
    "window_response": WindowResponse,
    "window_schematic": WindowSchematic,
}
