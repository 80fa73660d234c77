"""Which memory experiments are decoded to measure a logical error rate."""

from pydantic import Field

from driftdem.simulate.signals.spec import Spec


class Protocol(Spec):
    """Fresh memory experiments (blocks), spread evenly over a stretch of the drift.

    The paper's protocol is one long block and no jitter. The resolved protocol is many short
    blocks over whole periods of the drift, with a jitter of 0.01.
    """

    cycles: int | None = Field(
        default=None,
        ge=2,
        description="Cycles in a block. On the shots axis a block is a whole shot.",
    )
    shots: int = Field(ge=1, description="Shots in all, shared equally between the blocks.")
    blocks: int = Field(default=1, ge=1, le=100_000, description="The number of blocks.")
    start: int = Field(
        default=0, ge=0, description="The cycle or shot at which the first block begins."
    )
    stop: int | None = Field(
        default=None, ge=1, description="The end of the stretch; by default, the end of the record."
    )
    jitter: float = Field(
        default=0.0,
        ge=0,
        le=0.5,
        description="The standard deviation of a random factor on each edge's weight. All models "
        "share it, so that they break ties alike.",
    )
