"""What each source of noise adds to each error mechanism, by stim's analysis of a short circuit.

Stim writes a channel of strength g as independent flips, and the attenuation -ln(1 - 2p) of each
is a fixed multiple of -ln(1 - c g). One analysis, with a tag on every channel, therefore gives
the mechanisms' probabilities at any g.
"""

from typing import NamedTuple

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Channel, Drifting

_MIXING = {"DEPOLARIZE1": 4 / 3, "PAULI_CHANNEL_1": 4 / 3, "DEPOLARIZE2": 16 / 15}
_PROBE = 1e-4  # c g in the circuit that is analysed


class Contribution(NamedTuple):
    """The mechanism that flips `detectors` gains `multiple` times a term's value in `cycle`."""

    detectors: tuple[int, ...]
    cycle: int
    term: int
    multiple: float


class Terms(NamedTuple):
    """The distinct functions -ln(1 - c g) of an experiment: the source of g, and c."""

    source: np.ndarray
    c: np.ndarray

    def __call__(self, g: np.ndarray) -> np.ndarray:
        """Values as [..., term]. They are complex where a flip is likelier than not."""
        rest = 1 - self.c * g[..., self.source]
        return -np.emath.log(np.where(rest == 0, 1e-300, rest))


def contributions(drifting: Drifting, cycles: int) -> tuple[Terms, list[Contribution]]:
    """Every contribution to the mechanisms of the experiment, cut to `cycles` cycles."""
    terms: dict[tuple[int, float], int] = {}

    def tagged(channel: Channel) -> str:
        gate, args, targets, source = channel
        c = _MIXING[gate] * sum(args) if gate in _MIXING else 2 * max(args)
        term = terms.setdefault((source, c), len(terms))
        return f"{gate}[@ {term}]({','.join(repr(a * _PROBE / c) for a in args)}) {targets}"

    head, body, tail = (p.written(tagged) for p in (drifting.head, drifting.body, drifting.tail))
    timed = [(0, head), *((t, body) for t in range(1, cycles)), (cycles - 1, tail)]
    circuit = stim.Circuit("".join(text.replace("@", str(t)) for t, text in timed))
    try:
        dem = circuit.detector_error_model(flatten_loops=True, approximate_disjoint_errors=True)
    except ValueError as error:
        raise InputError(f"stim cannot analyse the circuit: {str(error).splitlines()[0]}") from None

    found = []
    for line in str(dem.flattened()).splitlines():
        if line.startswith("error["):
            tag, _, rest = line[6:].partition("](")
            p, _, targets = rest.partition(")")
            cycle, term = map(int, tag.split())
            if detectors := tuple(int(t[1:]) for t in targets.split() if t[0] == "D"):
                multiple = np.log1p(-2 * float(p)) / np.log1p(-_PROBE)
                # Exact for whole flips, whose sign must survive.
                found.append(Contribution(detectors, cycle, term, round(multiple, 9)))
    source, c = map(np.array, zip(*terms, strict=True))
    return Terms(source, c), found
