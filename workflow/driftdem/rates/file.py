"""The rates file. docs/formats.md describes it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from driftdem.correlators.activity import Activity
from driftdem.files import parquet
from driftdem.files.atomic import Pathlike
from driftdem.rates.table import Rates
from driftdem.structure.model import Structure

_GROUP_ROWS = 1 << 20


def save_rates(rates: Rates, path: Pathlike, meta: Mapping[str, Any] | None = None) -> None:
    """Write a self-contained Parquet file. `meta` is JSON to keep in its footer."""
    own = {"axis": rates.axis, "info": rates.info, "structure": rates.structure.to_json()}
    arrays = {"edges": rates.edges, "ends": rates.ends}
    arrays |= rates.activity.arrays() if rates.activity else {}
    parquet.write(path, "rates", _parts(rates), {**(meta or {}), "rates": own}, arrays)


def load_rates(path: Pathlike) -> Rates:
    """Read a rates file, having checked its format version and its checksum."""
    table, meta, arrays = parquet.read(path, "rates", ["p", "stderr"])
    own, edges = meta["rates"], arrays["edges"]
    p, stderr = (
        parquet.column(table, name).reshape(len(edges) - 1, -1) for name in ("p", "stderr")
    )
    structure = Structure.from_json(own["structure"])
    activity = Activity.from_arrays(arrays)
    return Rates(structure, own["axis"], edges, p, stderr, arrays["ends"], own["info"], activity)


def _parts(rates: Rates) -> Iterator[pa.Table]:
    bins, k = rates.p.shape
    step = max(_GROUP_ROWS // k, 1)
    for first in range(0, bins, step):
        rows = slice(first, min(first + step, bins))
        yield parquet.table_of(
            {
                "time": np.repeat(rates.edges[rows].astype(np.int64), k),
                "class": np.tile(np.arange(k, dtype=np.int32), rows.stop - first),
                "p": rates.p[rows].ravel(),
                "stderr": rates.stderr[rows].ravel(),
            }
        )
