"""The container of every stored file: Parquet with a kind, a format version and a checksum."""

import base64
import hashlib
import io
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from driftdem.errors import InputError
from driftdem.files.atomic import Pathlike, atomic

FORMAT_VERSION = 1
_BLANK = b"0" * 64  # stands in for the checksum while the file is hashed
_ARRAY = "driftdem.array."


class Stored(NamedTuple):
    table: pa.Table
    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write(
    path: Pathlike,
    kind: str,
    table: pa.Table | Iterable[pa.Table],
    meta: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Write a table, or its parts in turn, with JSON `meta` and small named `arrays`."""
    parts = iter([table] if isinstance(table, pa.Table) else table)
    first = next(parts)
    footer = {
        "driftdem.kind": kind,
        "driftdem.format_version": str(FORMAT_VERSION),
        "driftdem.meta": json.dumps(meta, sort_keys=True, ensure_ascii=False),
        **{_ARRAY + name: _encode(array) for name, array in (arrays or {}).items()},
        "driftdem.sha256": _BLANK.decode(),
    }
    with atomic(path) as temporary, temporary.open("wb+") as file:
        with pq.ParquetWriter(file, first.schema, compression="zstd", store_schema=False) as out:
            out.write_table(first)
            for part in parts:
                out.write_table(part)
            out.add_key_value_metadata(footer)
        position, digest = _checksum(file)
        file.seek(position)
        file.write(digest)


def verify(path: Pathlike, kind: str | None = None) -> dict[str, str]:
    """Return the file's footer, having checked its version, its kind and every byte."""
    try:
        with open(path, "rb") as file:
            try:
                raw = pq.read_metadata(file).metadata or {}
                footer = {key.decode(): value.decode() for key, value in raw.items()}
            except (pa.ArrowException, OSError, UnicodeDecodeError):
                raise InputError(f"{path}: truncated, damaged or not a Parquet file") from None
            _check_format(path, footer, kind)
            if _checksum(file)[1].decode() != footer.get("driftdem.sha256"):
                raise InputError(f"{path}: altered or damaged since it was written (bad checksum)")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    return footer


def read(path: Pathlike, kind: str, columns: list[str] | None = None) -> Stored:
    """Read a file that `write` made, refusing a damaged one, a newer one or another kind."""
    footer = verify(path, kind)
    with open(path, "rb") as file:
        # No background reads: one that outlives the interpreter aborts the process.
        table = pq.ParquetFile(file, pre_buffer=False).read(columns, use_threads=False)
    table = table.replace_schema_metadata()
    arrays = {k.removeprefix(_ARRAY): _decode(v) for k, v in footer.items() if k.startswith(_ARRAY)}
    return Stored(table, json.loads(footer["driftdem.meta"]), arrays)


def table_of(columns: Mapping[str, np.ndarray]) -> pa.Table:
    """Wrap numeric columns. `pa.array` would do, but it imports pandas."""
    wrapped = [
        pa.Array.from_buffers(
            pa.from_numpy_dtype(c.dtype), c.size, [None, pa.py_buffer(np.ascontiguousarray(c))]
        )
        for c in columns.values()
    ]
    return pa.Table.from_arrays(wrapped, names=list(columns))


def column(table: pa.Table, name: str) -> np.ndarray:
    """A numeric column, likewise without pandas."""
    return np.concatenate([np.from_dlpack(chunk) for chunk in table[name].chunks])


def _check_format(path: Pathlike, footer: dict[str, str], kind: str | None) -> None:
    version = footer.get("driftdem.format_version", "")
    if not version.isdecimal():
        raise InputError(f"{path}: not written by driftdem, or rewritten without its metadata")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this driftdem reads "
            f"({FORMAT_VERSION}); upgrade driftdem"
        )
    if kind is not None and footer.get("driftdem.kind") != kind:
        raise InputError(f"{path}: holds {footer.get('driftdem.kind')}, not {kind}")


def _checksum(file: BinaryIO) -> tuple[int, bytes]:
    """Where the checksum stands, and the SHA-256 of the file with it blanked."""
    size = file.seek(-8, os.SEEK_END)
    start = file.seek(size - int.from_bytes(file.read(4), "little"))
    footer = file.read()
    # Thrift puts a field marker and a length between a key and its value.
    at = footer.rfind(b"driftdem.sha256") + len(b"driftdem.sha256") + 2
    digest = hashlib.sha256()
    file.seek(0)
    while file.tell() < start:
        digest.update(file.read(min(1 << 22, start - file.tell())))
    digest.update(footer[:at] + _BLANK + footer[at + len(_BLANK) :])
    return start + at, digest.hexdigest().encode()


def _encode(array: np.ndarray) -> str:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return base64.b64encode(zlib.compress(buffer.getvalue(), 1)).decode()


def _decode(text: str) -> np.ndarray:
    return np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))), allow_pickle=False)
