"""A simulated experiment as the config spells it."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, model_validator

from driftdem.simulate.signals.spec import Signal, Spec, Term


class Leakage(Spec):
    """A qubit that leaves the computational space, and scrambles its gates until it returns."""

    leak: Signal = Field(description="g(t): the chance that a two-qubit gate leaks the qubit.")
    relax: float = Field(
        ge=0,
        le=1,
        description="The chance that it returns after each layer of two-qubit gates. A reset "
        "returns it at once.",
    )


class Crosstalk(Spec):
    """An error on two qubits at once, in every cycle, that estimators are not told of."""

    p: Signal = Field(description="g(t): its probability.")
    pauli: Annotated[str, Field(pattern="^[XYZ]{2}$")] | None = Field(
        default=None, description="The error, such as `ZZ`. By default, two-qubit depolarization."
    )


class Experiment(Spec):
    """A memory experiment whose noise drifts: a built-in code, or a stim circuit of your own."""

    code: Literal["repetition", "surface"] | None = Field(
        default=None,
        description="A repetition code or a rotated surface code. Give this or `circuit`.",
    )
    distance: int = Field(default=3, ge=2, le=99, description="The distance of `code`.")
    basis: Literal["X", "Z"] = Field(
        default="Z", description="The basis in which `code` stores its qubit."
    )
    stabilizers: Literal["memory", "both"] = Field(
        default="memory",
        description="Whether the surface code measures only the stabilizers of `basis`, as in the "
        "paper, or both kinds, which makes hyperedges.",
    )
    noise_model: Literal["phenomenological", "circuit", "full"] = Field(
        default="phenomenological",
        description="The noise of `code`. `phenomenological` depolarizes data and ancilla qubits "
        "at the start of each cycle; `circuit` also depolarizes both qubits after each CNOT; "
        "`full` also flips resets and measurements.",
    )
    circuit: Path | None = Field(
        default=None,
        description="A noisy stim circuit. To drift over cycles it needs a REPEAT block: each "
        "pass is one cycle, and what comes before the block is cycle 0.",
    )
    cycles: int | None = Field(
        default=None,
        ge=2,
        description="Cycles in one shot. A `circuit` keeps its own length by default.",
    )
    shots: int = Field(
        default=1,
        ge=1,
        description="Shots in one trial. On the rounds axis each repeats the same drift.",
    )
    axis: Literal["rounds", "shots"] = Field(
        default="rounds", description="Whether time counts the cycles of a shot, or the shots."
    )
    noise: dict[str, Signal] = Field(
        default={},
        description="g(t) by name: a probability for `code` (0 where no name applies), a factor "
        "on the stated noise for `circuit` (1 where none applies). The most specific name wins: "
        "a gate (`d1-a1`), one kind of noise on one qubit (`gates:a1`, `measure:a1`, `reset:a1`), "
        "a qubit's own noise (`d1`, `a1`), a kind (`gates`, `measure`, `reset`), `data` or "
        "`ancilla`, `qubits`, `all`. In a `circuit`, qubits are `q0`, `q1`, ..., and a channel's "
        "tag or name (`X_ERROR`) is a kind too. Join names with commas to make a group.",
    )
    scale: dict[str, Annotated[float, Field(ge=0)]] = Field(
        default={},
        description="Factors on g(t), under the same names as `noise`. Sweep one of them to move "
        "a level and its drift together.",
    )
    leakage: dict[str, Leakage] = Field(
        default={},
        description="Leakage by qubit (`d1`, or `q0` in a `circuit`), `data`, `ancilla` or `all`. "
        "The most specific name wins. Estimators are not told of it.",
    )
    crosstalk: dict[str, Crosstalk] = Field(
        default={},
        description="Crosstalk by pair of qubits (`d1-d5`, or `q0-q7` in a `circuit`). Join pairs "
        "with commas to make a group.",
    )
    hold: int | None = Field(
        default=None,
        ge=1,
        description="g(t) is held for this many cycles or shots at a time. By default, the least "
        "that gives at most 100,000 values over cycles, or 5,000 over shots.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> "Experiment":
        if (self.code is None) == (self.circuit is None):
            raise ValueError("give either `code` or `circuit`")
        if self.code is not None and (self.cycles is None or not self.noise):
            raise ValueError("`code` needs `cycles` and `noise`")
        if self.circuit is not None:
            for key in ("distance", "basis", "stabilizers", "noise_model"):
                if getattr(self, key) != Experiment.model_fields[key].default:
                    raise ValueError(f"`{key}` applies to `code`, not to `circuit`")
        return self

    def signals(self) -> dict[str, list[Term]]:
        """Every g(t), by its place in the config."""
        return (
            {f"noise.{key}": signal for key, signal in self.noise.items()}
            | {f"leakage.{key}": leakage.leak for key, leakage in self.leakage.items()}
            | {f"crosstalk.{key}": crosstalk.p for key, crosstalk in self.crosstalk.items()}
        )
