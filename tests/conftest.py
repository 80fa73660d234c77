import os
from pathlib import Path

import numpy as np
import pytest
import stim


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
                events[:, d + s.loop.width * copies] ^= fired
        return events

    return sample
