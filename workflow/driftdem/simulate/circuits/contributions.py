"""What each source of noise adds to each error mechanism, by stim's analysis of a short circuit.

Each channel is replaced by a faint, tagged probe. The analysis then shows which of the channel's
cases make up each mechanism, and that gives the mechanism's probability at any g.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.parts import Line, Noise
from driftdem.simulate.circuits.terms import Term, Terms
from driftdem.structure.channels import CHAINED, saturation

_DISJOINT = ("PAULI_CHANNEL_1", "PAULI_CHANNEL_2", "HERALDED_PAULI_CHANNEL_1")
_PROBE = 1e-4  # of its saturation, for a channel that stim splits into independent flips
_CODE = 1e-9  # case k of a disjoint channel has 2^k times this, so a sum spells out its cases


class Contribution(NamedTuple):
    """The mechanism that flips `detectors` gains `multiple` times a term's value in `cycle`."""

    detectors: tuple[int, ...]
    cycle: int
    term: int
    multiple: float


class _Probe(NamedTuple):
    noise: Noise  # without its targets
    unless: tuple[tuple[int, float], ...]  # the earlier links of its chain, as (source, argument)
    place: int  # keeps the disjoint channels apart, since stim merges errors of one tag


def contributions(drifting: Drifting, cycles: int) -> tuple[Terms, list[Contribution]]:
    """Every contribution to the mechanisms of the experiment, cut to `cycles` cycles."""
    tags: dict[_Probe, int] = {}
    head, body, tail = ("\n".join(_probed(part.unrolled(), tags)) for part in drifting.parts)
    timed = [(0, head), *((t, body) for t in range(1, cycles)), (cycles - 1, tail)]
    circuit = stim.Circuit("\n".join(text.replace("@", str(t)) for t, text in timed))
    try:
        dem = circuit.detector_error_model(flatten_loops=True, approximate_disjoint_errors=True)
    except ValueError as error:
        raise InputError(f"stim cannot analyse the circuit: {str(error).splitlines()[0]}") from None

    probes, found = list(tags), []
    terms: dict[Term, int] = {}
    for line in str(dem.flattened()).splitlines():
        if line.startswith("error["):
            tag, _, rest = line[6:].partition("](")
            p, _, targets = rest.partition(")")
            cycle, probe = map(int, tag.split())
            term, multiple = _read(probes[probe], float(p))
            detectors = tuple(int(t[1:]) for t in targets.split() if t[0] == "D")
            if detectors and term.c:
                number = terms.setdefault(term, len(terms))
                found.append(Contribution(detectors, cycle, number, multiple))
    return Terms(list(terms)), found


def _probed(lines: list[Line], tags: dict[_Probe, int]) -> Iterator[str]:
    """The lines with probes for noise. A tag is @, for the cycle, and a number from `tags`."""
    chain: tuple[tuple[int, float], ...] = ()
    for line in lines:
        if isinstance(line, str):
            chain = chain if line.startswith(CHAINED[1]) else ()
            yield line
            continue
        gate, args, targets, source = line
        unless = chain if gate == CHAINED[1] else ()
        chain = (*unless, (source, args[0]))
        if gate == "HERALDED_ERASE":
            gate, args = "HERALDED_PAULI_CHANNEL_1", (args[0] / 4,) * 4
        gate = CHAINED[0] if gate in CHAINED else gate
        probe = _Probe(Noise(gate, args, "", source), unless, len(tags) * (gate in _DISJOINT))
        faint = (
            _CODE * 2 ** np.arange(len(args)) if gate in _DISJOINT else [_PROBE * saturation(gate)]
        )
        tag = tags.setdefault(probe, len(tags))
        yield f"{gate}[@ {tag}]({','.join(map(str, faint))}) {targets}"


def _read(probe: _Probe, p: float) -> tuple[Term, float]:
    """The term, and the multiple of it, behind an error of the probed circuit."""
    gate, args, _, source = probe.noise
    if gate not in _DISJOINT:
        # Rounding is exact for whole flips, whose sign must survive.
        multiple = round(float(np.log1p(-2 * p) / np.log1p(-_PROBE)), 9)
        return Term(source, args[0] / saturation(gate), probe.unless), multiple
    code = round(p / _CODE)
    inside, outside = ([a for k, a in enumerate(args) if code >> k & 1 == bit] for bit in (1, 0))
    alone = gate == "PAULI_CHANNEL_1" and len(inside) == 1
    return Term(source, 2 * sum(inside), rivals=tuple(2 * a for a in outside if alone)), 1.0
