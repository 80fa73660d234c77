"""What a plot is given: the results of each scenario at each point of its sweep."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from driftdem.decoding.comparison import summarise
from driftdem.errors import InputError
from driftdem.files import parquet
from driftdem.rates.file import load_rates
from driftdem.rates.table import Rates
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.truth import true_rates


@dataclass(frozen=True)
class Run:
    """One scenario at one point of its sweep. `experiment` is None for a recorded one."""

    scenario: str
    point: dict[str, Any]
    experiment: Experiment | None
    trials: int
    estimators: dict[str, dict[str, Any]]
    benchmarks: dict[str, dict[str, Any]]
    rates_files: dict[str, list[Path]]
    logical_files: dict[str, list[tuple[str | None, Path]]]
    _rates: dict[str, list[Rates]] = field(default_factory=dict, init=False, repr=False)
    _truths: dict[bool, Rates] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, planned: dict[str, Any]) -> "Run":
        """From the plan's description. Its mappings are lists of pairs, so that keys hold order."""
        trials = range(planned["trials"])
        return cls(
            scenario=planned["scenario"],
            point=dict(planned["point"]),
            experiment=planned["experiment"] and Experiment.model_validate(planned["experiment"]),
            trials=len(trials),
            estimators={name: settings for name, settings, _ in planned["estimators"]},
            benchmarks={name: settings for name, settings, _ in planned["benchmarks"]},
            rates_files={
                name: [Path(entry, f"{trial}.parquet") for trial in trials]
                for name, _, entry in planned["estimators"]
                if entry
            },
            logical_files={
                name: [(model, Path(entry, "counts.parquet")) for model, entry in entries]
                for name, _, entries in planned["benchmarks"]
            },
        )

    def rates(self, estimator: str) -> list[Rates]:
        """One estimate for each trial."""
        self._require("estimator", estimator, self.estimators)
        if estimator not in self._rates:
            self._rates.clear()  # a plot takes them in turn, and they may be large
            self._rates[estimator] = [load_rates(path) for path in self.rates_files[estimator]]
        return self._rates[estimator]

    def truth(self, *, pairs_only: bool = False) -> Rates:
        if self.experiment is None:
            raise InputError(f"scenario {self.scenario} is recorded, so its true rates are unknown")
        if pairs_only not in self._truths:
            self._truths[pairs_only] = true_rates(self.experiment, pairs_only=pairs_only)
        return self._truths[pairs_only]

    def logical(self, benchmark: str) -> pd.DataFrame:
        """Counts of failures, which add, by model, trial and block."""
        self._require("logical benchmark", benchmark, self.benchmarks)
        parts = []
        for estimator, path in self.logical_files[benchmark]:
            counts = parquet.read(path, "logical counts").table.to_pandas()
            # The store knows no names: there, every estimator is called "estimate".
            if estimator is not None:
                counts["model"] = estimator + counts["model"].str.removeprefix("estimate")
            parts.append(counts)
        return pd.concat(parts, ignore_index=True)

    def summary(self, benchmark: str) -> pd.DataFrame:
        """Each model's logical error rate, with intervals."""
        return summarise(self.logical(benchmark))

    def _require(self, what: str, name: str, known: dict[str, Any]) -> None:
        if name not in known:
            has = ", ".join(known) or "none"
            raise InputError(f"scenario {self.scenario} has no {what} {name!r} (it has: {has})")
