"""Parity counts in the store, with what the checks of the record found. See docs/workflow.md."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from driftdem.correlators.counts import Counts, closure_of
from driftdem.correlators.timeline import Timeline
from driftdem.errors import Concern, DataWarning
from driftdem.estimation.screening import Screening
from driftdem.files import parquet
from driftdem.structure.model import Structure
from driftdem.structure.stored import from_stored, to_arrays
from driftdem.windows.bins import coarsened, subset_labels

_GROUP_ROWS = 1 << 20
_TABLE_ROWS = 1 << 19  # past so many, about 0.4 MB, the table has longer bins than the counts


class Correlators(NamedTuple):
    """All that a window method needs of a record."""

    counts: Counts
    screening: Screening
    warnings: list[DataWarning]


def save_correlators(
    found: Correlators, path: Path, meta: Mapping[str, Any], *, whole_table: bool
) -> None:
    """Unless the `whole_table` is wanted, large counts are kept as coincidences beside a view.

    One detection makes many subsets odd, so parity counts in short bins can be far larger than the
    events. Coincidences hold the same, and are about as rare as detections.
    """
    counts, arrays = found.counts, _Arrays()
    factor = 1 if whole_table else -(-counts.odd.size // _TABLE_ROWS)
    view = coarsened(counts, counts.bin * min(factor, len(counts.samples)))
    if view is not counts:
        arrays.named["coincidences"] = _coincidences(counts)
    own = {
        "axis": counts.axis,
        "bin": view.bin,
        "shots": counts.shots,
        "warnings": [(str(warning), warning.kind.value) for warning in found.warnings],
        "counts": arrays.pack(replace(counts, odd=counts.odd[:0, :0])),
        "screening": arrays.pack(found.screening),
    }
    parquet.write(path, "correlators", _parts(view), {**meta, "correlators": own}, arrays.named)


def load_correlators(path: Path) -> Correlators:
    table, meta, named = parquet.read(path, "correlators", ["odd"])
    own, arrays = meta["correlators"], _Arrays(named)
    counts = arrays.unpack(own["counts"])
    if "coincidences" in named:
        odd = _parities(counts, named["coincidences"])
    else:
        odd = parquet.column(table, "odd").reshape(-1, len(counts.samples)).T
    return Correlators(
        replace(counts, odd=np.ascontiguousarray(odd, counts.odd.dtype)),
        arrays.unpack(own["screening"]),
        [DataWarning(text, Concern(kind)) for text, kind in own["warnings"]],
    )


# By inclusion and exclusion, odd(S) is the sum of (-2)^(|T| - 1) all(T) over the non-empty subsets
# T of S, where all(T) counts the samples in which every detector of T fires.


def _coincidences(counts: Counts) -> np.ndarray:
    """all[subsets, bins], in the narrowest type that holds it."""
    subsets = closure_of(Timeline(counts.structure, counts.axis)).subsets
    dtype = np.int32 if int(counts.samples.max()) << subsets.shape[1] < 2**31 else np.int64
    terms = _subset_sums(subsets, counts.odd.T.astype(dtype, order="C"), np.subtract)
    terms //= _weights(subsets)
    return terms.astype(np.min_scalar_type(terms.max()))


def _parities(counts: Counts, coincidences: np.ndarray) -> np.ndarray:
    subsets = closure_of(Timeline(counts.structure, counts.axis)).subsets
    # The sums may wrap around on the way, but they end as counts that fit this type.
    terms = coincidences.astype(counts.odd.dtype)
    terms *= _weights(subsets).astype(terms.dtype)
    return _subset_sums(subsets, terms, np.add).T


def _weights(subsets: np.ndarray) -> np.ndarray:
    return (-2) ** ((subsets >= 0).sum(axis=1, keepdims=True) - 1)


def _subset_sums(subsets: np.ndarray, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """In place, each row's sum over its subsets; with `np.subtract`, the inverse of that.

    Pass j takes in the subsets that lack the j-th detector. A subset is found by the sum of its
    detectors' random codes.
    """
    codes = np.random.default_rng(0).integers(2**64, size=subsets.max() + 1, dtype=np.uint64)
    coded = np.where(subsets >= 0, codes[subsets], 0)
    totals, sizes = coded.sum(axis=1), (subsets >= 0).sum(axis=1)
    order = np.argsort(totals)
    for j in range(subsets.shape[1]):
        rows = np.flatnonzero(sizes > max(j, 1))
        without = order[np.searchsorted(totals[order], totals[rows] - coded[rows, j])]
        values[rows] = combine(values[rows], values[without])
    return values


def _parts(counts: Counts) -> Iterator[pa.Table]:
    """Each subset's bins in turn, so that its label and the times take almost no room."""
    labels, bins = subset_labels(counts), len(counts.samples)
    step = max(_GROUP_ROWS // bins, 1)
    unsigned = f"u{counts.odd.itemsize}"  # so packed with a dictionary, which saves a third
    for first in range(0, len(labels), step):
        names = labels[first : first + step]
        table = parquet.table_of(
            {
                "detectors": np.repeat(np.arange(len(names), dtype=np.int32), bins),
                "time": np.tile(counts.edges[:-1].astype(np.int64), len(names)),
                "samples": np.tile(counts.samples.astype(np.int64), len(names)),
                "odd": counts.odd[:, first : first + step].T.ravel().view(unsigned),
            }
        )
        named = pa.DictionaryArray.from_arrays(table["detectors"].chunk(0), _strings(names))
        yield table.set_column(0, "detectors", named)


def _strings(texts: list[str]) -> pa.Array:
    """`pa.array` would do, but it imports pandas."""
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    buffers = pa.py_buffer(offsets), pa.py_buffer("".join(texts).encode("ascii"))
    return pa.StringArray.from_buffers(len(texts), *buffers)


class _Arrays:
    """Turns nested dataclasses into JSON and numbered arrays, and back.

    Only the code that wrote them reads them, since that code is in the key.
    """

    def __init__(self, named: dict[str, np.ndarray] | None = None) -> None:
        self.named = named or {}
        self._structures: dict[str, Structure] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = str(len(self.named))
            self.named[name] = value
            return {"array": name}
        if isinstance(value, sparse.csr_array):
            return {"csr": self.pack((value.data, value.indices, value.indptr, value.shape))}
        if isinstance(value, Structure):
            return {"structure": self._pack_structure(value)}
        if is_dataclass(value) or hasattr(value, "_fields"):
            names = [f.name for f in fields(value)] if is_dataclass(value) else value._fields
            parts = {name: self.pack(getattr(value, name)) for name in names}
            return {"record": [type(value).__module__, type(value).__name__, parts]}
        if isinstance(value, dict):
            return {"dict": [(key, self.pack(item)) for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": [*map(self.pack, value)]}
        return value.item() if isinstance(value, np.generic) else value

    def unpack(self, packed: Any) -> Any:
        match packed:
            case {"array": name}:
                return self.named[name]
            case {"csr": parts}:
                *arrays, shape = self.unpack(parts)
                return sparse.csr_array(tuple(arrays), shape)
            case {"structure": prefix}:
                return self._unpack_structure(prefix)
            case {"record": [module, name, parts]}:
                return _record_type(module, name)(**{k: self.unpack(v) for k, v in parts.items()})
            case {"dict": items}:
                return {key: self.unpack(item) for key, item in items}
            case {"list": items}:
                return [*map(self.unpack, items)]
            case {"tuple": items}:
                return tuple(map(self.unpack, items))
        return packed

    def _pack_structure(self, structure: Structure) -> str:
        for prefix, known in self._structures.items():
            if known is structure:
                return prefix
        prefix = f"{len(self.named)}."
        self._structures[prefix] = structure
        self.named |= {prefix + name: array for name, array in to_arrays(structure).items()}
        return prefix

    def _unpack_structure(self, prefix: str) -> Structure:
        if prefix not in self._structures:
            own = {k.removeprefix(prefix): v for k, v in self.named.items() if k.startswith(prefix)}
            self._structures[prefix] = from_stored(own)
        return self._structures[prefix]


def _record_type(module: str, name: str) -> Any:
    """One of driftdem's own plain records: a file cannot make us call anything else."""
    found = getattr(sys.modules.get(module), name, None)
    if not (module.startswith("driftdem.") and (is_dataclass(found) or hasattr(found, "_fields"))):
        raise ValueError(f"{module}.{name} is not one of driftdem's records")
    return found
