"""Counts on disk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from driftdem.correlators.activity import Activity
from driftdem.correlators.counts import Counts, shortest
from driftdem.files import parquet
from driftdem.files.atomic import Pathlike
from driftdem.structure.stored import from_stored, to_arrays


def save_counts(counts: Counts, path: Pathlike, meta: Mapping[str, Any] | None = None) -> None:
    """Write one row for each bin and subset, bin by bin."""
    arrays = {"samples": counts.samples, **(counts.activity.arrays() if counts.activity else {})}
    if counts.ends:
        arrays |= {"ends.samples": counts.ends.samples, "ends.odd": counts.ends.odd}
    own = {"axis": counts.axis, "bin": int(counts.bin), "shots": int(counts.shots)}
    arrays |= to_arrays(counts.structure)
    table = parquet.table_of({"odd": counts.odd.ravel()})
    parquet.write(path, "counts", table, {**(meta or {}), "counts": own}, arrays)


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
    activity = Activity.from_arrays(arrays)
    return Counts(structure, own["axis"], own["bin"], own["shots"], samples, odd, activity, ends)
