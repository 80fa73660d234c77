"""The counts that a store of format version 1 holds. Nothing writes them any more."""

import numpy as np

from driftdem.correlators.counts import Counts, shortest
from driftdem.correlators.detections import DetectionCounts
from driftdem.files import parquet
from driftdem.files.output import Pathlike
from driftdem.structure.stored import from_stored


def load_counts(path: Pathlike) -> Counts:
    table, meta, arrays = parquet.read(path, "counts")
    own, samples = meta["counts"], arrays["samples"]
    structure = from_stored(arrays, own.get("structure"))
    ends = None
    if (batches := arrays.get("ends.samples")) is not None:
        ends = Counts(
            shortest(structure)[0], "shots", 1, int(batches.sum()), batches, arrays["ends.odd"]
        )
    odd = np.reshape(parquet.column(table, "odd"), (len(samples), -1))
    activity = DetectionCounts.from_arrays(arrays)
    return Counts(structure, own["axis"], own["bin"], own["shots"], samples, odd, activity, ends)
