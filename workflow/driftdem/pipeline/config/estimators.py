"""An estimator as the config spells it. Windows are in cycles or shots."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, StrictBool, model_validator

from driftdem.simulate.signals.spec import Spec


def listed(written: Any) -> Any:
    return written if isinstance(written, list) else [written]


Paths = Annotated[list[Path], BeforeValidator(listed, json_schema_input_type=Path | list[Path])]


class _Method(Spec):
    method: str
    pairs_only: bool = Field(
        False, description="Estimate only the edges of the matching graph, and no hyperedges."
    )
    discover: bool = Field(
        False, description="Add the mechanisms that the events show and the model lacks."
    )


class Auto(_Method):
    """Chooses its time model and smoothing from the events. The default method."""

    method: Literal["auto"] = "auto"
    causal: bool = Field(False, description="Use only past events for each estimate.")
    prior: Paths = Field([], description="Earlier rates files of the same chip, as `--prior`.")


class Static(_Method):
    """One rate for each mechanism over the whole record."""

    method: Literal["static"]


class Sliding(_Method):
    """The paper's trailing window, lag and all."""

    method: Literal["sliding"]
    window: PositiveInt | None = Field(
        None, description="The window W; by default, the one with the least expected error."
    )
    correct: StrictBool | PositiveFloat = Field(
        False, description="Undo the gain and lag at one period: that period, or `true` to find it."
    )
    subtract: PositiveInt | None = Field(
        None, description="A longer window to subtract, which leaves a band of frequencies."
    )

    @model_validator(mode="after")
    def _one_correction(self) -> "Sliding":
        if self.correct and self.subtract:
            raise ValueError("`correct` and `subtract` cannot be combined")
        return self


class Iterative(_Method):
    """The paper's fit of harmonics through a ladder of windows."""

    method: Literal["iterative"]
    window: PositiveInt | None = Field(
        None, description="The shortest window; by default, the one with the least expected error."
    )
    steps: PositiveInt = Field(10, description="Windows in the ladder.")
    mu: float = Field(
        0.22, gt=0, lt=1, description="The least gain at which a window passes a harmonic."
    )


class Relative(_Method):
    """The paper's difference of two overlapping windows, smoothed."""

    method: Literal["relative"]
    window: PositiveInt | None = Field(
        None, description="The window W; by default, an eighth of the filter's length."
    )
    smooth: PositiveInt | None = Field(
        None,
        description="The length of the Savitzky-Golay filter; by default, the one with the least "
        "expected error.",
    )
    order: int = Field(2, ge=0, le=10, description="The degree of the filter's polynomial.")


class OwnEstimator(_Method):
    """A method of your own, in a Python file. See [methods of your own](own-methods.md)."""

    method: Literal["python"] = "python"
    file: Path = Field(description="It defines `estimate(data, **options)`.")
    options: dict[str, Any] = Field({}, description="The keyword arguments of that function.")
    events: bool = Field(False, description="Give it the detection events as well as their counts.")


def _with_method(written: Any) -> Any:
    if not isinstance(written, dict):
        return written
    return {"method": "python" if "file" in written else "auto", **written}


Estimator = Annotated[
    Auto | Static | Sliding | Iterative | Relative | OwnEstimator,
    Field(discriminator="method"),
    BeforeValidator(_with_method),
]
