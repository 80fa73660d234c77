"""The detections and covariances that given rates imply for the tiles of a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from driftdem.checks.paired import PairedSample
from driftdem.structure.algebra import attenuation
from driftdem.structure.arrays import holding, shared_pairs


@dataclass(frozen=True, eq=False)
class Links:
    """The pairs of cells that share a mechanism, the earlier first."""

    first: np.ndarray
    second: np.ndarray
    on_cells: sparse.csr_array  # [cells, classes]: how many copies flip each
    on_pairs: sparse.csr_array  # [pairs, classes]: how many flip both

    @classmethod
    def of(cls, sample: PairedSample) -> "Links":
        cells, owner = sample.mechanisms, sample.tiling.mechanisms.owner
        size, classes = sample.detectors.size, len(sample.structure.classes)
        (first, second), holds = shared_pairs(cells, size)
        by_class = holding(owner[:, None], classes)
        on_cells, on_pairs = (
            sparse.csr_array(x.T @ by_class) for x in (holding(cells, size), holds)
        )
        return cls(first, second, on_cells, on_pairs)

    def predict(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From p[classes, ...], each cell's detection fraction and each pair's covariance."""
        a = attenuation(p.astype(float))
        total = self.on_cells @ a
        sign = 1 - 2 * (self.on_cells @ (p > 0.5) % 2) if p.max() > 0.5 else np.ones_like(total)
        apart = total[self.first] + total[self.second]
        covariance = (np.exp(2 * (self.on_pairs @ a) - apart) - np.exp(-apart)) / 4
        return (1 - sign * np.exp(-total)) / 2, covariance * sign[self.first] * sign[self.second]
