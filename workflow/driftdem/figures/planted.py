"""What a simulation planted, in the terms in which the diagnosis reports it."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim

from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.locations import crosstalk
from driftdem.simulate.leakage import layers
from driftdem.sources.sources import Sources
from driftdem.structure.algebra import TINY
from driftdem.structure.channels import Channel, Operation, rewritten, saturation

_CYCLES = 2  # the first and one of the loop, which hold every operation


def true_strengths(sources: Sources, drifting: Drifting, times: np.ndarray) -> np.ndarray:
    """The sources' strengths as [times, sources], from the channels of the simulated circuit."""
    # A source may hold an operation to which the circuit gives no noise.
    stated = np.maximum(_attenuations(drifting.prior(_CYCLES), sources), TINY)
    without = Drifting(drifting.experiment.model_copy(update={"crosstalk": {}}))
    factors = [_attenuations(without.circuit(t, _CYCLES), sources) / stated for t in times.tolist()]
    return sources.p(np.array(factors) @ sources.shares)


def true_unmodelled(drifting: Drifting) -> Iterator[dict[str, Any]]:
    """Like the entries of `unmodelled`: a `rate` in a cycle, averaged over the record."""
    g, (head, body, _) = drifting.mean_g(), drifting.stated
    cycle = layers(body or head)
    gates = Counter(q for layer in cycle for q in layer.pairs.ravel().tolist())
    reset = {q for layer in cycle for q in layer.resets.tolist()}
    count = sum(bool(layer.pairs.size) for layer in cycle)
    for qubit, source, relax in drifting.leaky:
        lasts = 0 < relax < 1 and qubit not in reset  # docs/simulation.md derives its lifetime
        lifetime = -1 / (count * np.log1p(-relax)) if lasts else np.nan
        rate = g[source] * gates[qubit]
        yield {"kind": "leakage", "qubits": [qubit], "rate": rate, "lifetime": lifetime}
    names = {name_of(q, drifting): q for q in range(drifting.prior().num_qubits)}
    for site, signal in crosstalk(drifting.experiment, names).items():
        qubits = [names[name] for name in site.member.split("-")]
        yield {"kind": "crosstalk", "qubits": qubits, "rate": g[drifting.sources.index(signal)]}


def name_of(qubit: int, drifting: Drifting) -> str:
    """As the config names it."""
    return drifting.qubits.get(qubit, f"q{qubit}")


def _attenuations(circuit: stim.Circuit, sources: Sources) -> np.ndarray:
    """For each of the `members`, in a unit of its own."""
    found = dict.fromkeys(sources.members, 0.0)

    def note(channel: Channel, owner: Operation) -> str:
        if owner in found:
            found[owner] -= np.log1p(-sum(channel.args) / saturation(channel.gate))
        return ""

    rewritten(circuit, note)
    return np.array(list(found.values()))
