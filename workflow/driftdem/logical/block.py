"""A few cycles of the experiment, short enough to simulate often, with their decoder."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.compiled import kernel
from driftdem.decoding.decoders import on_graph
from driftdem.decoding.matching import Decode
from driftdem.dem.graph import Graph, Hypergraph
from driftdem.logical.splitting import SATURATED, Errors, Noise
from driftdem.structure.algebra import TINY, probability
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot

_DECODED_BYTES = 1 << 24  # of events at once
_RANDOM = 2.5  # occurrences of an effect in a shot: p = 0.497

# Work, in detection events of plain matching, as measured on surface codes of distance 3 to 7.
_CALL, _SHOT, _BYTE, _ERROR, _EFFECT = 300, 0.7, 0.01, 0.08, 0.04
_EVENT = {"matching": 1.0, "correlated": 2.5, "belief": 1.0}
_PROPAGATION = 0.35  # of each mechanism in each shot, under `belief`


class Leaks(NamedTuple):
    """A sample of leakage events, which stands for all that can happen in a block."""

    flips: sparse.csr_array  # [events, detectors + observables]
    qubit: np.ndarray  # of each event: its row in the leakage model
    mean: np.ndarray  # of each event: its occurrences in a shot, at the record's mean rates


class Levels(NamedTuple):
    """The noise at one time. Its *causes* are the classes, and then each qubit's leakage."""

    noise: np.ndarray  # [causes]: each class's attenuation, and each leak rate over its mean
    assumed: np.ndarray  # [classes]: the attenuation that the decoder takes each to have


class Block:
    """The mechanisms and leakage events that look alike to the decoder are one *effect*.

    Mechanism k of `structure` has `course[k]` times the attenuation of the record's class
    `owner[k]`.
    """

    def __init__(
        self,
        structure: Structure,
        owner: np.ndarray,
        course: np.ndarray,
        leaks: Leaks | None,
        decoder: str,
    ) -> None:
        self._structure, self._owner, self._course, self._leaks = structure, owner, course, leaks
        graph = Graph(structure)
        self._compile = on_graph(graph, decoder)
        self._bytes = -(-structure.num_detectors // 8)
        self._event_work = _EVENT[decoder]
        self._shot_work = _SHOT + _BYTE * self._bytes
        self._shot_work += _PROPAGATION * len(owner) if decoder == "belief" else 0
        read = graph.relevant if decoder == "matching" else np.ones_like(graph.relevant)
        self._detectors = int(read.sum())
        self._flips, self._members = _effects(graph, leaks, read)
        # A herald is a detector that no edge joins to another, or to an observable.
        heralds = (np.bincount(graph.part)[graph.part] == 1) & ~graph.relevant
        self._heralds = np.pad(heralds, (0, self._flips.shape[1] - len(heralds)))

    def noise(self, levels: Levels) -> Noise:
        # A Poisson count of mean a / 2 is odd with the probability whose attenuation is a.
        each = np.minimum(levels.noise[self._owner] * self._course / 2, SATURATED)
        cause = self._owner
        if self._leaks is not None:
            leaking = len(levels.assumed) + self._leaks.qubit
            each = np.append(each, levels.noise[leaking] * self._leaks.mean)
            cause = np.append(cause, leaking)
        shape = len(each), len(levels.noise)
        parts = self._members @ sparse.csr_array((each, cause, np.arange(len(each) + 1)), shape)
        means = parts.sum(axis=1)
        # The derivative by an effect that is as good as a coin is nil, and its estimate is noise.
        causes = sparse.diags_array((means < _RANDOM) / np.maximum(means, TINY)) @ parts
        assumed = probability(levels.assumed[self._owner] * self._course)
        decode = self._compile(Snapshot.of(self._structure, assumed))
        return Noise(self._heralded(means), causes, self._detectors, partial(self._decoded, decode))

    def _heralded(self, means: np.ndarray) -> np.ndarray:
        """The means at which each herald fires as often as in the model, if any error sets it.

        In a DEM two erasures of a qubit cancel its herald and leave their errors unannounced. That
        never happens, and would be most of the failures of a decoder that reads heralds.
        """
        flips = self._flips[:, self._heralds]
        total = np.maximum(means @ flips, TINY)
        return means * np.exp(flips @ np.log(-np.log1p(-probability(2 * total)) / total))

    def _decoded(self, decode: Decode, errors: Errors) -> tuple[np.ndarray, float]:
        """Which shots fail, and the work that it took to find out."""
        flips, failed = self._flips, np.zeros(errors.shots, bool)
        work = _CALL + _EFFECT * flips.shape[0] + _ERROR * len(errors.effect)
        step = max(_DECODED_BYTES * 8 // flips.shape[1], 1)
        for first in range(0, errors.shots, step):
            bits = np.zeros((min(step, errors.shots - first), flips.shape[1] // 8), np.uint8)
            shot = errors.shot - first
            _flip(bits, shot, errors.effect, flips.indptr, flips.indices, self._heralds)
            events, actual = np.ascontiguousarray(bits[:, : self._bytes]), bits[:, self._bytes :]
            failed[first : first + step] = (decode(events) != actual).any(axis=1)
            work += self._event_work * int(np.bitwise_count(events).sum())
        return failed, work + self._shot_work * errors.shots


@kernel
def _flip(
    bits: np.ndarray,
    shot: np.ndarray,
    effect: np.ndarray,
    starts: np.ndarray,
    targets: np.ndarray,
    heralds: np.ndarray,
) -> None:
    """XOR each error's targets into its shot's packed row, if `bits` has it. Heralds are set."""
    for k in range(len(shot)):
        if 0 <= shot[k] < len(bits):
            for j in range(starts[effect[k]], starts[effect[k] + 1]):
                byte, bit = targets[j] >> 3, 1 << (targets[j] & 7)
                if heralds[targets[j]]:
                    bits[shot[k], byte] |= bit
                else:
                    bits[shot[k], byte] ^= bit


def _effects(
    graph: Graph, leaks: Leaks | None, read: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """What each effect flips, as whole bytes of the detectors `read` and then of observables.

    Also [effects, mechanisms + leakage events]: the share of each that has that effect.
    """
    behind, size = Hypergraph(graph), graph.num_detectors
    edges = sparse.vstack([graph.checks, graph.faults], dtype=np.int32)
    flips = sparse.csr_array((edges @ behind.components).T)
    member, share, members = behind.mechanism, behind.share, len(behind.mechanisms.owner)
    if leaks is not None:
        flips = sparse.vstack([flips, leaks.flips], format="csr", dtype=np.int32)
        member = np.append(member, members + np.arange(len(leaks.mean)))
        share, members = np.append(share, np.ones(len(leaks.mean))), members + len(leaks.mean)
    observables = np.arange(size, flips.shape[1])
    bit = np.append(np.flatnonzero(read), observables)
    place = np.where(bit < size, bit, bit + -size % 8)
    shape = flips.shape[1], size + -size % 8 + len(observables) + -len(observables) % 8
    flips = flips @ sparse.csr_array((np.ones(len(bit), np.int32), (bit, place)), shape)
    flips.data &= 1
    flips.eliminate_zeros()
    # Equal rows have equal random sums.
    keys = flips @ np.random.default_rng(0).integers(2**63, size=flips.shape[1])
    seen = np.flatnonzero(np.diff(flips.indptr))
    _, examples, effect = np.unique(keys[seen], return_index=True, return_inverse=True)
    shares = sparse.csr_array((share[seen], (effect, member[seen])), (len(examples), members))
    return flips[seen[examples]], shares
