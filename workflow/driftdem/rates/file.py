"""The rates file. docs/formats.md describes it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import stim

from driftdem.compat.format1 import stored_structure
from driftdem.correlators.detections import DetectionCounts
from driftdem.files import parquet
from driftdem.files.models import read_circuit
from driftdem.files.output import Pathlike, require_path
from driftdem.rates.factored import Factored
from driftdem.rates.leakage import Leakage
from driftdem.rates.table import Rates, Table, require_rates
from driftdem.structure.stored import to_arrays

_GROUP_ROWS = 1 << 20
_VIEW_ROWS = 1 << 20  # in the table of factored rates, which is only a view of them: 5 MB or so


def save_rates(rates: Rates, path: Pathlike, meta: Mapping[str, Any] | None = None) -> None:
    """Write a self-contained Parquet file. `meta` is JSON to keep in its footer."""
    require_rates(rates)
    require_path(path)
    own = {"axis": rates.axis, "info": rates.info}
    arrays = {"edges": rates.edges, "ends": rates.ends, **to_arrays(rates.structure)}
    arrays |= rates.activity.arrays() if rates.activity else {}
    arrays |= rates.leakage.arrays() if rates.leakage else {}
    arrays |= {} if rates.apart is None else {"apart": rates.apart}
    arrays |= rates.table.arrays() if isinstance(rates.table, Factored) else {}
    parquet.write(path, "rates", _parts(rates), {**(meta or {}), "rates": own}, arrays)


def load_rates(path: Pathlike) -> Rates:
    """Read a rates file, having checked its format version and its checksum."""
    require_path(path)
    stored, meta, arrays = parquet.read(path, "rates", ["p", "stderr"])
    own, edges = meta["rates"], arrays["edges"]
    table: Table | Factored
    if "level" in arrays:
        table = Factored.from_arrays(arrays)
    else:
        table = Table(
            *(parquet.column(stored, x).reshape(len(edges) - 1, -1) for x in Table._fields)
        )
    structure, activity = (
        stored_structure(arrays, own.get("structure")),
        DetectionCounts.from_arrays(arrays),
    )
    ends, apart = arrays["ends"], arrays.get("apart")
    rates = Rates(structure, own["axis"], edges, table, ends, own["info"], activity, apart)
    return replace(rates, leakage=Leakage.from_arrays(arrays))


def rates_or_circuit(path: Pathlike) -> Rates | stim.Circuit:
    """Whichever the file holds."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(4) == b"PAR1":  # how every Parquet file begins
                return load_rates(path)
    return read_circuit(path)


def _parts(rates: Rates) -> Iterator[pa.Table]:
    k = len(rates.owner)
    for times, table in _blocks(rates):
        part = parquet.table_of(
            {
                "time": np.repeat(times.astype(np.int64), k),
                "class": np.tile(np.arange(k, dtype=np.int32), len(times)),
                "p": table.p.ravel(),
                "stderr": table.stderr.ravel(),
            }
        )
        if "backward_until" in rates.info:
            bits = np.packbits(
                np.repeat(times < rates.info["backward_until"], k), bitorder="little"
            )
            marks = pa.Array.from_buffers(pa.bool_(), len(part), [None, pa.py_buffer(bits)])
            part = part.append_column("backward", marks)
        yield part


def _blocks(rates: Rates) -> Iterator[tuple[np.ndarray, Table]]:
    """Times and their rows. Where factored rates are too many, a row is a mean over many bins."""
    table, rows = rates.table, np.arange(rates.bins)
    if isinstance(table, Factored) and rates.bins * len(rates.owner) > _VIEW_ROWS:
        groups = np.array_split(rows, max(_VIEW_ROWS // len(rates.owner), 1))
        p = np.array([table.mean(g, np.diff(rates.edges)[g]) for g in groups], np.float32)
        middles = np.array([g[len(g) // 2] for g in groups])
        yield rates.edges[[g[0] for g in groups]], Table(p, table.errors(middles))
        return
    step = max(_GROUP_ROWS // len(rates.owner), 1)
    for block in (rows[first : first + step] for first in rows[::step]):
        yield rates.edges[block], Table(table.at(block), table.errors(block))
