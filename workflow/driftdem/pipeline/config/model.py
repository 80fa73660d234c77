"""The keys of a config. config/schema.json and docs/config-reference.md are made from these."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    DirectoryPath,
    Field,
    PositiveInt,
    model_validator,
)

from driftdem.limits import MAX_JOBS, MAX_TRIALS
from driftdem.pipeline.config.estimators import Auto, Estimator, OwnEstimator, Paths, listed
from driftdem.pipeline.store.code import modules_defining
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.protocol import Protocol
from driftdem.simulate.signals.spec import Spec, Trace

Item = TypeVar("Item")
_Format = Literal["01", "b8", "r8", "ptb64", "hits", "dets", "npy"]


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,59}", text):
        raise ValueError(
            f"the name {text!r} goes into file names, so it may hold only letters, digits, _, . "
            "and - (up to 60), and cannot begin with . or -"
        )
    return text


def _distinct(named: dict[str, Any]) -> dict[str, Any]:
    seen: dict[str, str] = {}
    for name in named:
        if (other := seen.setdefault(name.lower(), name)) != name:
            raise ValueError(f"{other!r} and {name!r} would be one file on macOS")
    return named


def _folder(path: Path) -> Path:
    if re.search(r"[{}\x00-\x1f]|^[-~]|^\s|\s$", str(path)):
        raise ValueError(
            f"{str(path)!r}: Snakemake cannot use a folder with braces or control characters, "
            "that begins with - or ~, or that begins or ends with a space"
        )
    return path


def _format(written: Any) -> Any:
    """Unquoted, `01` reads as a number."""
    return "01" if type(written) is int and written == 1 else written


Format = Annotated[_Format, BeforeValidator(_format, json_schema_input_type=_Format | Literal[1])]
Decoder = Annotated[str, Field(min_length=1)]
Export = Literal[
    "rates",
    "findings",
    "budget",
    "circuit",
    "report",
    "confidence",
    "events",
    "correlators",
    "truth",
]
Name = Annotated[str, AfterValidator(_name)]
Named = Annotated[dict[Name, Item], AfterValidator(_distinct)]
Sweep = dict[Name, Annotated[list[Any], Field(min_length=1)]]
Folder = Annotated[Path, AfterValidator(_folder)]


class _Section(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class Recording(_Section):
    """A recorded experiment. Several files or folders are consecutive runs."""

    folder: Paths = Field(
        [], description="A Google experiment folder, which stands for all the files below."
    )
    circuit: Path | None = Field(None, description="The stim circuit, noisy or ideal.")
    dem: Path | None = Field(None, description="A detector error model, in place of `circuit`.")
    events: Paths = Field([], description="The detection events.")
    measurements: Paths = Field([], description="Raw measurements, in place of `events`.")
    sweep_bits: Paths = Field([], description="The sweep bits that go with `measurements`.")
    flips: Paths = Field(
        [], description="The true observable flips. With them the record is also decoded."
    )
    format: Format | None = Field(
        None, description="Of `events` or `measurements`; by default the suffix, or else b8."
    )
    sweep_bits_format: Format | None = Field(None, description="Likewise, of `sweep_bits`.")
    flips_format: Format | None = Field(None, description="Likewise, of `flips`.")
    flips_appended: bool = Field(
        False, description="Each shot of `events` ends with its observable flips."
    )
    axis: Literal["rounds", "shots"] | None = Field(
        None, description="What time counts; by default, chosen from the shape of the record."
    )
    post_selected: Annotated[
        list[int | str],
        BeforeValidator(listed, json_schema_input_type=int | str | list[int | str]),
    ] = Field([], description="Detectors that were silent in every kept shot, as in `D0-D3,D7`.")
    decoders: list[Decoder] = Field(
        ["matching"],
        description="Used if the flips are known. Each is named as a benchmark's `decoder` is.",
    )

    @model_validator(mode="after")
    def _complete(self) -> "Recording":
        if sum(map(bool, (self.folder, self.events, self.measurements))) != 1:
            raise ValueError("give one of `folder`, `events` and `measurements`")
        if (self.circuit and self.dem) or not (self.circuit or self.dem or self.folder):
            raise ValueError("give either `circuit` or `dem`")
        if self.measurements and not self.circuit:
            raise ValueError("`measurements` need a `circuit`")
        if self.sweep_bits and not self.measurements:
            raise ValueError("`sweep_bits` need `measurements`")
        return self


class Benchmark(Protocol):
    """Fresh memory experiments, decoded with each estimate, the true model and the static one."""

    decoder: Decoder = Field(
        "matching",
        description="`matching`, `correlated`, `belief`, or a sinter decoder: its name, "
        "`module:function[:name]`, or a [file of your own](own-methods.md#a-decoder).",
    )
    predicted: bool = Field(
        False, description="Also find the failure rate that each estimated model predicts."
    )
    shards: PositiveInt | None = Field(
        None, le=MAX_JOBS, description="Jobs that share the decoding; by default set by its size."
    )


class Scenario(_Section):
    """One experiment, simulated or recorded, and what is done with it."""

    base: Name | None = Field(None, description="Another scenario, whose keys this one overrides.")
    simulate: Experiment | None = Field(None, description="What to sample. Give this or `record`.")
    record: Recording | None = Field(None, description="What was measured.")
    trials: int = Field(1, ge=1, le=MAX_TRIALS, description="Independent repeats of a simulation.")
    seed: int = Field(0, ge=0, description="Another value gives other samples.")
    shards: PositiveInt | None = Field(
        None, le=MAX_JOBS, description="Jobs that share the sampling; by default set by its size."
    )
    bin: PositiveInt | None = Field(
        None,
        description="Cycles or shots in a time bin of the paper's methods, to which windows are "
        "rounded. By default, the one that `driftdem estimate` chooses.",
    )
    estimators: Named[Estimator] = Field(
        {"auto": Auto.model_validate({})},
        description="The estimates to make, by a name of your choice.",
    )
    logical: Named[Benchmark] = Field(
        {}, description="Logical benchmarks of a simulation, by a name of your choice."
    )
    sweep: Sweep = Field(
        {},
        description="Variables and their values. Any value in the scenario may be `$name` or "
        "`0.5 * $name`, and every combination is run.",
    )
    export: list[Export] = Field(
        [],
        description="What to write under `exports/`, from the first trial. The last three are "
        "written once, and the others for each estimator.",
    )
    transfer: Named[Path] = Field(
        {},
        description="Other circuits on the same qubits, by a name of your choice. Each estimate is "
        "exported for each of them, as by `driftdem transfer`.",
    )
    compare: Named[Path] = Field(
        {},
        description="Rates files or noisy circuits, by a name of your choice. Each estimate's "
        "comparison with each of them is exported, as by `driftdem compare`.",
    )
    export_decoder: Literal["matching", "correlated", "belief"] = Field(
        "matching",
        description="The decoder of the exports `budget` and `confidence`, and of `compare`.",
    )
    shot: int | None = Field(
        None,
        ge=-1,
        description="The shot, or -1 for the last, whose model decodes the whole `record` and is "
        "exported as the `circuit`. By default each shot is decoded with its own model, and the "
        "circuit has the mean noise.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> "Scenario":
        if (self.simulate is None) == (self.record is None):
            raise ValueError("give either `simulate` or `record`")
        for key in ("trials", "seed", "shards", "logical"):
            if self.record and getattr(self, key) != Scenario.model_fields[key].default:
                raise ValueError(f"`{key}` applies to `simulate`, not to `record`")
        if self.record and "truth" in self.export:
            raise ValueError("export: `truth` applies to `simulate`, not to `record`")
        if self.logical and (taken := {"true", "static"} & set(self.estimators)):
            raise ValueError(
                f"estimators.{min(taken)}: `logical` has a model of that name; choose another"
            )
        return self


class Figure(_Section):
    """A figure or a table."""

    plot: str = Field(
        description="What to draw: one of the [plots](#plots), or a "
        "[file of your own](own-methods.md#a-plot)."
    )
    scenarios: Annotated[
        list[Name], BeforeValidator(listed, json_schema_input_type=str | list[str])
    ] = Field([], description="The scenarios that it shows.")
    caption: str = Field("", description="Its caption in `snakemake --report`.")
    options: dict[str, Any] = Field({}, description="The options of the plot.")


class Suite(_Section):
    """The comparison of estimators that `snakemake suite` draws."""

    cases: list[str] | None = Field(None, min_length=1, description="By default, all of them.")
    methods: list[str] | None = Field(None, min_length=1, description="By default, all of them.")
    estimators: Named[OwnEstimator] = Field(
        {}, description="Methods of your own, which are scored beside `methods`."
    )
    trace: Trace | None = Field(
        None, description="The recorded series that the case `trace` needs."
    )
    seeds: int = Field(3, ge=1, le=MAX_TRIALS, description="Histories of each case.")


class Campaign(_Section):
    """What is done with the runs of `samples`."""

    decoder: Decoder = Field("matching", description="As `driftdem campaign --decoder`.")


class Validation(_Section):
    """The measurements behind the docs, which `snakemake validation` makes."""

    data: DirectoryPath | None = Field(
        None, description="The folder of records. Without it, what needs them is left out."
    )
    modules: list[str] | None = Field(
        None, min_length=1, description="Modules of `driftdem.validation`; by default, all."
    )
    quick: bool = Field(False, description="A few seconds each, to see that they run.")

    @staticmethod
    def known() -> list[str]:
        return modules_defining("validation", "run")


class Config(_Section):
    """The top level of a config file."""

    extends: str | None = Field(
        None, description="A config, relative to this file, whose keys this one overrides."
    )
    results: Folder = Field(Path("results"), description="Where figures and tables are written.")
    store: Folder = Field(
        Path("results/store"), description="Where intermediate results are kept, by their keys."
    )
    scenarios: Named[Scenario] = Field({}, description="Experiments, by a name of your choice.")
    figures: Named[Figure] = Field({}, description="Figures and tables, by their file names.")
    samples: Path | None = Field(
        None, description="The sample sheet of a [campaign](campaign.md). Each run is a job."
    )
    campaign: Campaign = Field(Campaign.model_validate({}), description="Settings of `samples`.")
    suite: Suite = Field(Suite.model_validate({}), description="Settings of the `suite` target.")
    validation: Validation = Field(
        Validation.model_validate({}), description="Settings of the `validation` target."
    )
    definitions: Any = Field(None, description="Ignored: a place for YAML anchors.")
