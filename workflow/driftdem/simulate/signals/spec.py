"""A drift signal as the config spells it: a sum of terms. Times are cycles or shots, from 0."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


class Spec(BaseModel):
    """A frozen piece of config that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Constant(Spec):
    """A fixed level. A bare number means the same."""

    kind: Literal["constant"] = "constant"
    value: float = Field(description="The level.")


class Sine(Spec):
    """amplitude * sin(2 pi t / period + phase)."""

    kind: Literal["sine"] = "sine"
    amplitude: float = Field(description="Half of the swing from trough to peak.")
    period: float = Field(gt=0, description="The length of one oscillation.")
    phase: float = Field(default=0.0, description="The phase at t = 0, in radians.")


class Ramp(Spec):
    """Zero until `start`, a straight line to `amplitude` at `end`, and level after that."""

    kind: Literal["ramp"] = "ramp"
    amplitude: float = Field(description="The whole rise; negative for a fall.")
    start: float = Field(default=0.0, ge=0, description="When the rise begins.")
    end: float | None = Field(
        default=None, gt=0, description="When it ends; by default, with the record."
    )

    @model_validator(mode="after")
    def _ordered(self) -> "Ramp":
        if self.end is not None and self.end <= self.start:
            raise ValueError("`end` must come after `start`")
        return self


class Step(Spec):
    """Zero until `start`, and `amplitude` from then on. Add several for a staircase."""

    kind: Literal["step"] = "step"
    amplitude: float = Field(description="The jump; negative for a drop.")
    start: float = Field(ge=0, description="The first time at the new level.")


class Burst(Spec):
    """Zero until `start`, then amplitude * exp(-(t - start) / decay)."""

    kind: Literal["burst"] = "burst"
    amplitude: float = Field(description="The height at `start`.")
    start: float = Field(ge=0, description="When the burst strikes.")
    decay: float = Field(gt=0, description="The time in which it falls by a factor of e.")


class RandomTerm(Spec):
    """A term that is drawn once, and is then the same in every trial."""

    seed: int = Field(default=0, ge=0, description="Chooses the realisation.")
    shared: bool = Field(
        default=True,
        description="Whether all qubits and gates under this name follow one realisation. "
        "If false, each draws its own.",
    )


class RandomWalk(RandomTerm):
    """A Gaussian random walk from zero."""

    kind: Literal["random_walk"] = "random_walk"
    step: float = Field(gt=0, description="The standard deviation of one cycle's or shot's move.")
    bound: float | None = Field(
        default=None, gt=0, description="The walk reflects at plus and minus this."
    )


class OneOverF(RandomTerm):
    """Gaussian noise of mean zero whose power falls as 1 / f ** exponent."""

    kind: Literal["one_over_f"] = "one_over_f"
    rms: float = Field(gt=0, description="The root mean square over the record.")
    exponent: float = Field(default=1.0, ge=0, le=4, description="The slope of the power spectrum.")
    shortest_period: float = Field(default=2.0, ge=2, description="Faster components are left out.")
    bound: float | None = Field(
        default=None, gt=0, description="Values are cut at plus and minus this."
    )


class Telegraph(RandomTerm):
    """Jumps between zero (off) and `amplitude` (on) after exponentially distributed waits."""

    kind: Literal["telegraph"] = "telegraph"
    amplitude: float = Field(description="The level when on.")
    dwell: float = Field(ge=1, description="The mean time spent off.")
    dwell_on: float | None = Field(
        default=None, ge=1, description="The mean time on; by default `dwell`."
    )


class Trace(Spec):
    """A recorded series, stretched over the whole record and joined by straight lines."""

    kind: Literal["trace"] = "trace"
    file: Path = Field(description="A CSV file with a column of times and a column of values.")
    column: str | None = Field(
        default=None, description="The column of values, if there are several."
    )
    time_column: str | None = Field(
        default=None, description="The column of times, if there is doubt."
    )
    scale: float = Field(default=1.0, description="Multiplies the values.")
    normalise: bool = Field(
        default=False,
        description="Divide the values by their mean over time, so that `scale` is the mean.",
    )


class OwnSignal(Spec):
    """A term of your own, in a Python file. See [own methods](own-methods.md#a-drift-signal)."""

    kind: Literal["python"] = "python"
    file: Path = Field(description="It defines `signal(t, **options)`.")
    options: dict[str, Any] = Field(
        default={}, description="The keyword arguments of that function."
    )


Term = Annotated[
    Constant | Sine | Ramp | Step | Burst | RandomWalk | OneOverF | Telegraph | Trace | OwnSignal,
    Field(discriminator="kind"),
]


def _as_terms(written: object) -> list[object]:
    terms = written if isinstance(written, list | tuple) else [written]
    if any(isinstance(term, bool) for term in terms):
        raise ValueError("a signal is a number, a term or a list of them, not true or false")
    return [t if isinstance(t, dict | Spec) else {"kind": "constant", "value": t} for t in terms]


Signal = Annotated[
    list[Term],
    Field(min_length=1),
    BeforeValidator(_as_terms, json_schema_input_type=float | Term | list[float | Term]),
]
"""A number, a term, or a list of these that is summed."""
