"""The cases and methods of the drift suite, by name.

Checking a config imports this module, so it loads the simulator only when a history is made.
"""

import zlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from driftdem.errors import InputError
from driftdem.simulate.circuits.spec import Leakage
from driftdem.simulate.signals.spec import Constant, Trace
from driftdem.suite import shapes

if TYPE_CHECKING:
    from driftdem.suite.histories import History

METHODS = ("mean", "static", "sliding", "iterative", "relative", "auto", "causal")
TRACE = "trace"  # the case that needs a recorded trace


class Memory(NamedTuple):
    """Arguments of stim's circuit generator, and the cycles in a scored block."""

    distance: int
    noise: dict[str, float]
    block: int


_A = Memory(
    3, {"before_round_data_depolarization": 0.02, "before_measure_flip_probability": 0.0133}, 10
)
_B = Memory(
    5,
    {
        "after_clifford_depolarization": 0.003,
        "after_reset_flip_probability": 0.003,
        "before_measure_flip_probability": 0.003,
        "before_round_data_depolarization": 0.003,
    },
    20,
)
_EDGES: dict[str, tuple[Memory, shapes.Shape, float]] = {
    "A": (_A, shapes.sine, 1.0),
    "B": (_B, shapes.sine, 0.9),
    "still_A": (_A, shapes.sine, 0.0),
    "still_B": (_B, shapes.sine, 0.0),
    "chirp": (_A, shapes.chirp, 1.0),
    "sawtooth": (_A, shapes.sawtooth, 1.0),
    "random_walk": (_A, shapes.random_walk, 1.0),
    "one_over_f": (_A, shapes.one_over_f, 1.0),
    "telegraph": (_A, shapes.telegraph, 1.0),
    "steps": (_A, shapes.steps, 1.0),
    "bursts": (_A, shapes.bursts, 1.0),
}
_CIRCUITS: dict[str, tuple[int, dict[str, Leakage]]] = {
    "circuit_d3": (3, {}),
    "circuit_d5": (5, {}),
    "circuit_d7": (7, {}),
    "leakage": (3, {"all": Leakage(leak=[Constant(value=0.001)], relax=0.04)}),
}

CASES = (*_EDGES, TRACE, *_CIRCUITS)


def make_history(case: str, seed: int, trace: Trace | None = None) -> "History":
    """One history of one of `CASES`."""
    from driftdem.suite.histories import drifting_circuit, drifting_edges, memory_graph

    rng = np.random.default_rng([seed, zlib.crc32(case.encode())])
    if case in _CIRCUITS:
        distance, leakage = _CIRCUITS[case]
        return drifting_circuit(
            distance, level=0.005, depth=0.9, block=20, rng=rng, leakage=leakage
        )
    if case in _EDGES:
        graph, shape, depth = _EDGES[case]
    elif case == TRACE and trace is not None:
        graph, shape, depth = _A, shapes.recorded(trace), 1.0
    else:
        raise InputError(f"no case {case!r}: use {', '.join(CASES)}; {TRACE} needs a trace")
    return drifting_edges(
        memory_graph(graph.distance, **graph.noise), shape, depth, graph.block, rng
    )
