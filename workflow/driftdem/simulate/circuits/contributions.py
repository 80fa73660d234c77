"""What each source of noise adds to each error mechanism, by stim's analysis of a short circuit.

Each channel is replaced by a weak one with a tag. The DEM then shows which of the channel's cases
make up each mechanism, and that gives the mechanism's attenuation, -ln(1 - 2p), at any g.
docs/simulation.md gives the formula for each kind of channel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.parts import Line, Noise
from driftdem.structure.algebra import TINY
from driftdem.structure.channels import CHAINED, saturation

_ROUNDING = 1e-12  # keeps a channel that mixes fully on the side where it has a solution
_DISJOINT = ("PAULI_CHANNEL_1", "PAULI_CHANNEL_2", "HERALDED_PAULI_CHANNEL_1")
_WEAK = 1e-4  # of its saturation, for a channel that stim splits into independent flips
_CODE = 1e-9  # case k of a disjoint channel has 2^k times this, so a sum spells out its cases


class Term(NamedTuple):
    """An error whose probability p is given by 2p = c g, with the g(t) of `source`."""

    source: int
    c: float
    unless: tuple[tuple[int, float], ...] = ()  # (source, argument) of each earlier link of a chain
    others: tuple[float, ...] = ()  # c of the other two Paulis, for one of a PAULI_CHANNEL_1


class Terms:
    """Many terms, evaluated together."""

    def __init__(self, terms: list[Term]) -> None:
        self._source = np.array([term.source for term in terms])
        self._c = np.array([term.c for term in terms])
        self._links = [(i, *link) for i, term in enumerate(terms) for link in term.unless]
        self._paulis = [i for i, term in enumerate(terms) if term.others]
        self._others = np.array([terms[i].others for i in self._paulis])

    def __len__(self) -> int:
        return len(self._c)

    def __call__(self, g: np.ndarray) -> np.ndarray:
        """Attenuations as [..., term]. They are complex where a flip is likelier than not."""
        twice = self._c * g[..., self._source]
        for i, source, argument in self._links:
            twice[..., i] *= 1 - argument * g[..., source]
        if paulis := self._paulis:
            y, z = (c * g[..., self._source[paulis]] for c in self._others.T)
            twice[..., paulis] = _independent(twice[..., paulis], y, z)
        return -np.emath.log(np.where(twice == 1, TINY, 1 - twice))


def _independent(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """2p of X, among three independent flips that equal the disjoint ones; x if there are none."""
    xy, xz, yz = (1 - (a + b) * (1 - _ROUNDING) for a, b in ((x, y), (x, z), (y, z)))
    squares = np.array([xy * xz / yz, xy * yz / xz, xz * yz / xy])
    solvable = ((squares >= 0) & (squares <= 1 + _ROUNDING)).all(axis=0)
    sign = np.where((xy < 0) & (xz < 0), -1, 1)
    return np.where(solvable, 1 - sign * np.sqrt(squares[0].clip(0, 1)), x)


class Contribution(NamedTuple):
    """The mechanism that flips `detectors` gains `multiple` times a term's value in `cycle`."""

    detectors: tuple[int, ...]
    cycle: int
    term: int
    multiple: float


class _Tagged(NamedTuple):
    noise: Noise  # without its targets
    unless: tuple[tuple[int, float], ...]  # the earlier links of its chain, as (source, argument)
    place: int  # keeps the disjoint channels apart, since stim merges errors of one tag


def contributions(drifting: Drifting, cycles: int) -> tuple[Terms, list[Contribution]]:
    """Every contribution to the mechanisms of the experiment, cut to `cycles` cycles."""
    tags: dict[_Tagged, int] = {}
    head, body, tail = ("\n".join(_with_tags(part.unrolled(), tags)) for part in drifting.parts)
    timed = [(0, head), *((t, body) for t in range(1, cycles)), (cycles - 1, tail)]
    circuit = stim.Circuit("\n".join(text.replace("@", str(t)) for t, text in timed))
    try:
        dem = circuit.detector_error_model(flatten_loops=True, approximate_disjoint_errors=True)
    except ValueError as error:
        raise InputError(f"stim cannot analyse the circuit: {str(error).splitlines()[0]}") from None

    channels, found = list(tags), []
    terms: dict[Term, int] = {}
    for line in str(dem.flattened()).splitlines():
        if line.startswith("error["):
            tag, _, rest = line[6:].partition("](")
            p, _, targets = rest.partition(")")
            cycle, channel = map(int, tag.split())
            term, multiple = _read(channels[channel], float(p))
            detectors = tuple(int(t[1:]) for t in targets.split() if t[0] == "D")
            if detectors and term.c:
                number = terms.setdefault(term, len(terms))
                found.append(Contribution(detectors, cycle, number, multiple))
    return Terms(list(terms)), found


def _with_tags(lines: list[Line], tags: dict[_Tagged, int]) -> Iterator[str]:
    """The lines with weak, tagged noise. A tag is @, for the cycle, and a number from `tags`."""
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
        channel = _Tagged(Noise(gate, args, "", source), unless, len(tags) * (gate in _DISJOINT))
        weak = (
            _CODE * 2 ** np.arange(len(args)) if gate in _DISJOINT else [_WEAK * saturation(gate)]
        )
        tag = tags.setdefault(channel, len(tags))
        yield f"{gate}[@ {tag}]({','.join(map(str, weak))}) {targets}"


def _read(channel: _Tagged, p: float) -> tuple[Term, float]:
    """The term, and the multiple of it, behind an error of the tagged circuit."""
    gate, args, _, source = channel.noise
    if gate not in _DISJOINT:
        # Rounding is exact for whole flips, whose sign must survive.
        multiple = round(float(np.log1p(-2 * p) / np.log1p(-_WEAK)), 9)
        return Term(source, args[0] / saturation(gate), channel.unless), multiple
    code = round(p / _CODE)
    inside, outside = ([a for k, a in enumerate(args) if code >> k & 1 == bit] for bit in (1, 0))
    alone = gate == "PAULI_CHANNEL_1" and len(inside) == 1
    return Term(source, 2 * sum(inside), others=tuple(2 * a for a in outside if alone)), 1.0
