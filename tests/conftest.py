import itertools
import os
import random
from pathlib import Path

import numpy as np
import pytest
import stim

from driftdem.simulate.leakage import Leaked, layers
from driftdem.simulate.sampling import stim_seed


@pytest.fixture(scope="session")
def data():
    """The folder of hardware records and third-party circuits."""
    folder = os.environ.get("DRIFTDEM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("DRIFTDEM_DATA does not name the folder of hardware records and circuits")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def memory():
    """Stim's memory circuits, with all four noise parameters at `p`."""

    def make(code="surface_code:rotated_memory_z", distance=3, rounds=6, p=0.005):
        return stim.Circuit.generated(
            code,
            distance=distance,
            rounds=rounds,
            after_clifford_depolarization=p,
            after_reset_flip_probability=p,
            before_measure_flip_probability=p,
            before_round_data_depolarization=p,
        )

    return make


@pytest.fixture(scope="session")
def symptoms():
    """A DEM as {sorted targets: probability}, read with stim alone."""

    def read(dem, observables=True):
        table = {}
        for error in dem.flattened():
            if error.type == "error":
                flipped = set()
                for target in error.targets_copy():
                    if target.is_relative_detector_id() or (
                        observables and target.is_logical_observable_id()
                    ):
                        flipped ^= {str(target)}
                key, (p,) = tuple(sorted(flipped)), error.args_copy()
                table[key] = p + table.get(key, 0) * (1 - 2 * p)
        return table

    return read


@pytest.fixture(scope="session")
def history():
    """Plain sampling of a structure whose classes have the probabilities p[time, class]."""

    def sample(structure, p, axis, seed):
        rng = np.random.default_rng(seed)
        s = structure
        events = np.zeros((len(p) if axis == "shots" else 1, s.num_detectors), bool)
        for column, c in enumerate(s.classes):
            copies = np.arange(c.repeats)
            if axis == "shots":
                chance = p[:, column, None]
            else:
                chance = p[s.cycle_of(c.detectors[0]) + copies, column]
            fired = rng.random((len(events), c.repeats)) < chance
            for d in c.detectors:
                events[:, d + s.strides[column] * copies] ^= fired
        return events

    return sample


@pytest.fixture(scope="session")
def sample_leaky():
    """A circuit's detection events, where `leaky` has some qubits' (leak, relax)."""

    def sample(circuit, shots, leaky, seed):
        rng, (leak, relax) = np.random.default_rng(seed), np.zeros((2, circuit.num_qubits))
        for qubit, chances in leaky.items():
            leak[qubit], relax[qubit] = chances
        simulator = stim.FlipSimulator(
            batch_size=shots, disable_stabilizer_randomization=True, seed=stim_seed(rng)
        )
        Leaked(relax, shots, rng).run(simulator, layers(circuit), leak)
        events = circuit.compile_detector_sampler(seed=stim_seed(rng)).sample(shots)
        return events ^ simulator.get_detector_flips().T

    return sample


@pytest.fixture(scope="session")
def shuffled():
    """A circuit unrolled, with the detectors of each round declared in a random order."""

    def make(circuit):
        rng, lines = random.Random(0), []
        text = str(circuit.flattened()).splitlines()
        for detectors, run in itertools.groupby(text, lambda line: line.startswith("DETECTOR")):
            run = list(run)
            lines += rng.sample(run, len(run)) if detectors else run
        return stim.Circuit("\n".join(lines))

    return make


@pytest.fixture(scope="session")
def surgery():
    """Two distance-3 patches, apart and merged by turns: so many `rounds` of each, at noise `p`."""
    return _surgery


def _checks(columns):
    """The stabilizers of a rotated surface code on three rows of these columns, by place."""
    found = {}
    for x, y in itertools.product(range(columns.start, columns.stop + 1), range(4)):
        qubits = [3 * i + j for i in (x - 1, x) for j in (y - 1, y) if i in columns and 0 <= j < 3]
        basis = "XZ"[(x + y) % 2]
        if len(qubits) == 4 or (len(qubits) == 2 and basis == "ZX"[y in (0, 3)]):
            found[x, y] = basis, qubits
    return found


def _surgery(rounds, p=None):
    p = p or [0.005] * len(rounds)
    apart, merged = _checks(range(3)) | _checks(range(4, 7)), _checks(range(7))
    gap, lines, last, count = [9, 10, 11], ["R " + " ".join(map(str, range(21)))], {}, 0

    def cycle(checks, p):
        nonlocal count
        qubits = sorted({q for _, on in checks.values() for q in on})
        text = [f"DEPOLARIZE1({p}) {' '.join(map(str, qubits))}"]
        text += [f"MPP({p}) " + "*".join(f"{b}{q}" for q in on) for b, on in checks.values()]
        count += len(checks)
        for k, (place, (basis, _)) in enumerate(checks.items(), count - len(checks)):
            if place in last or basis == "Z":
                records = " ".join(f"rec[{r - count}]" for r in [k, *last.get(place, [])])
                text.append(f"DETECTOR({place[0]}, {place[1]}, 0) {records}")
            last[place] = [k]
        return "\n".join([*text, "SHIFT_COORDS(0, 0, 1)"])

    for phase, n in enumerate(rounds):
        checks = merged if phase % 2 else apart
        lines += [cycle(checks, p[phase]), f"REPEAT {n - 1} {{\n{cycle(checks, p[phase])}\n}}"]
        if phase % 2:
            lines += ["MR 9 10 11", "OBSERVABLE_INCLUDE(0) rec[-3]"]
            for place, (_, on) in merged.items():
                last[place] += [count + gap.index(q) for q in on if q in gap]
                if place not in apart:
                    del last[place]
            count += 3
    lines.append("M " + " ".join(map(str, range(21))))
    for (x, y), (basis, on) in apart.items():
        if basis == "Z":
            records = [*(q - 21 for q in on), *(r - count - 21 for r in last[x, y])]
            lines.append(f"DETECTOR({x}, {y}, 0) " + " ".join(f"rec[{r}]" for r in records))
    row = " ".join(f"rec[{3 * x - 21}]" for x in (0, 1, 2, 4, 5, 6))
    return stim.Circuit("\n".join([*lines, f"OBSERVABLE_INCLUDE(0) {row}"]))
