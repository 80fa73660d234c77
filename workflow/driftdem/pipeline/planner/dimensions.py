"""The structure and the length of a scenario's record, and the settings that must fit them.

The planner needs them to choose the time bins, and to refuse in a dry run what a job would refuse.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import stim

from driftdem.correlators.counts import closure_of
from driftdem.correlators.timeline import Timeline
from driftdem.decoding.names import BUILT_IN
from driftdem.errors import InputError, collected_warnings, prefixed
from driftdem.estimation.methods import Method, timeline_of
from driftdem.events.folder import experiment_folder
from driftdem.events.read import read_events
from driftdem.files.models import read_circuit, read_dem
from driftdem.limits import MAX_COUNTS
from driftdem.pipeline.config.estimators import Auto, Estimator, OwnEstimator, Sliding
from driftdem.pipeline.config.model import Recording, Scenario
from driftdem.pipeline.store.digests import remembered
from driftdem.pipeline.store.task import digest_of
from driftdem.rates.file import load_rates, rates_or_circuit
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.model import Structure
from driftdem.structure.project import require_graphlike
from driftdem.structure.selection import conditioned
from driftdem.windows.response import correctable_gain


class Dimensions:
    """Each is found when it is first asked for. The jobs repeat any warning about the files."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        origin = scenario.simulate or scenario.record
        self.axis = origin.axis if origin else None
        selected = scenario.record.post_selected if scenario.record else []
        # What `estimate` is told of the record, besides its model and its events.
        self.options: dict[str, Any] = {"axis": self.axis} | (
            {"post_selected": selected} if selected else {}
        )

    @cached_property
    def model(self) -> Model:
        if self.scenario.simulate:
            return Drifting(self.scenario.simulate).prior()
        with collected_warnings(), prefixed("record: "):
            files = self._record
            return read_dem(files["dem"]) if files["dem"] else read_circuit(files["circuit"])

    @cached_property
    def shots(self) -> int:
        if self.scenario.simulate:
            return self.scenario.simulate.shots
        model, files = self.model, self._record

        def counted() -> str:
            with collected_warnings(), prefixed("record: "):
                return str(read_events(files["paths"], model, **files["options"]).events.shots)

        return int(remembered(f"shots {digest_of(files)} {files['paths']!a}", counted))

    def timeline(self, pairs_only: bool = False, axis: str | None = None) -> Timeline:
        return _timeline(self.structure, self.shots, axis or self.axis, pairs_only)

    @cached_property
    def structure(self) -> Structure:
        model = self.model
        with prefixed("record: " if self.scenario.record else "simulate: "):
            structure = _structure(str(model), isinstance(model, stim.Circuit))
        with collected_warnings(), prefixed("record.post_selected: "):
            return conditioned(structure, self.options.get("post_selected", ()))

    def length(self) -> int:
        return self.timeline().length(self.shots)

    @property
    def has_several_loops(self) -> bool:
        """Whether each of several loops is estimated by itself."""
        return self.timeline().axis == "rounds" and len(self.structure.loops) > 1

    def bin_for(self, estimator: Estimator | None, pairs_only: bool) -> int:
        """The time bin that `driftdem estimate` takes; with no estimator, for no stated window."""
        window = {"window": getattr(estimator, "window", None)}
        method = Method(
            estimator.method if estimator else "sliding", False, self.scenario.bin, window
        )
        return method.bin_for(self.timeline(pairs_only), self.shots)

    def check(self, decoders: dict[str, str]) -> None:
        """Refuse settings that do not fit the record. `decoders` are by their key in the config."""
        scenario = self.scenario
        if scenario.estimators and (self.axis == "rounds" or "post_selected" in self.options):
            self.timeline(axis="shots")  # a fault in the files is not the axis's
            with prefixed("simulate.axis: " if scenario.simulate else "record.axis: "):
                self.timeline()
        for name, estimator in scenario.estimators.items():
            if not isinstance(estimator, Auto):
                self.timeline()  # a fault in the files is not the estimator's
                with prefixed(f"estimators.{name}."):
                    self._check_windows(estimator)
        if scenario.shot and self.timeline().axis == "shots" and scenario.shot >= self.shots:
            raise InputError(f"shot: the record has the shots 0 to {self.shots - 1:,}")
        if "circuit" in scenario.export and not isinstance(self.model, stim.Circuit):
            raise InputError("export: `circuit` needs a record with a circuit, not a `dem`")
        self._check_files()
        for key, decoder in decoders.items():
            structure = self.structure
            with prefixed(f"{key}: "):
                if not structure.num_observables:
                    raise InputError("the model has no observable to decode")
                if decoder in BUILT_IN:
                    require_graphlike(structure, f"the {decoder} decoder", ": use a sinter decoder")

    def _check_files(self) -> None:
        """Those that `prior`, `transfer` and `compare` name. All three match qubits and gates."""
        scenario = self.scenario
        readers: list[tuple[str, Path, Callable[[Path], object]]] = []
        readers += [(f"transfer.{n}", path, read_circuit) for n, path in scenario.transfer.items()]
        readers += [
            (f"compare.{n}", path, rates_or_circuit) for n, path in scenario.compare.items()
        ]
        for name, estimator in scenario.estimators.items():
            priors = estimator.prior if isinstance(estimator, Auto) else []
            readers += [(f"estimators.{name}.prior", path, load_rates) for path in priors]
        for key, path, read in readers:
            if not isinstance(self.model, stim.Circuit):
                raise InputError(f"{key}: needs a record with a circuit, not a `dem`")
            with collected_warnings(), prefixed(f"{key}: "):
                read(path)

    def _check_windows(self, estimator: Estimator) -> None:
        length, size = self.length(), self.bin_for(estimator, estimator.pairs_only)
        for key in ("window", "subtract", "smooth"):
            if (getattr(estimator, key, None) or 0) > length:
                raise InputError(f"{key}: longer than the record ({length:,})")
        if self.has_several_loops:
            if isinstance(estimator, OwnEstimator) and estimator.events:
                raise InputError("events: a record with several loops needs `axis: shots` for this")
            return
        bins = -(-length // size)
        if bins * len(closure_of(self.timeline(estimator.pairs_only)).subsets) > MAX_COUNTS:
            raise InputError(
                f"method: bins of {size} make more than {MAX_COUNTS:,} counts. Use a longer window "
                "or `bin`, or `pairs_only`"
            )
        chooses = hasattr(estimator, "window") and estimator.window is None
        if bins < 2 and (chooses or estimator.method == "relative"):
            raise InputError(f"method: bins of {size} leave the record no time to follow")
        if isinstance(estimator, Sliding):
            width = estimator.window and max(round(estimator.window / size), 1)
            if estimator.subtract and round(estimator.subtract / size) <= (width or 1):
                raise InputError("subtract: must be longer than the window")
            if not isinstance(estimator.correct, bool):
                correctable_gain(width or 1, estimator.correct / size, size)

    @cached_property
    def _record(self) -> dict[str, Any]:
        assert self.scenario.record is not None
        return record_files(self.scenario.record)


def record_files(record: Recording) -> dict[str, Any]:
    """The arguments of the stage `record`."""
    circuit: Path | None = record.circuit
    if not circuit and not record.dem:
        circuit = experiment_folder(record.folder[0]).circuit
    options = {
        "format": record.format,
        "appended_observables": record.flips_appended,
        "measurements": bool(record.measurements),
        "sweep": record.sweep_bits,
        "sweep_format": record.sweep_bits_format,
        "observables": record.flips,
        "observables_format": record.flips_format,
    }
    paths = record.folder or record.events or record.measurements
    return {"circuit": circuit, "dem": record.dem, "paths": paths, "options": options}


# The points of a sweep mostly share one circuit.
@lru_cache(maxsize=32)
def _structure(text: str, is_circuit: bool) -> Structure:
    with collected_warnings():
        return find_structure(stim.Circuit(text) if is_circuit else stim.DetectorErrorModel(text))


@lru_cache(maxsize=32)
def _timeline(structure: Structure, shots: int, axis: str | None, pairs_only: bool) -> Timeline:
    with collected_warnings():
        return timeline_of(structure, shots, axis=axis, pairs_only=pairs_only)
