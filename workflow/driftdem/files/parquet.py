"""The container of every stored file: Parquet with a kind, a format version and a checksum."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from base64 import b64decode
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from driftdem.errors import InputError
from driftdem.files.output import Pathlike, atomic

FORMAT_VERSION = 3
_BLANK = b"0" * 64  # stands in for the checksum while the file is hashed
_ARRAYS = "driftdem.arrays"  # the length of the .npz archive between the table and the footer
_FOOTER_ARRAY = "driftdem.array."  # where version 1 kept each array
_LONGEST_FOOTER = 2**31 - 1  # version 1 could pass pyarrow's default limit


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
    """Write a table, or its parts in turn, with JSON `meta` and named `arrays`."""
    parts = iter([table] if isinstance(table, pa.Table) else table)
    first, archive = next(parts), _archive(arrays or {})
    footer = {
        "driftdem.kind": kind,
        "driftdem.format_version": str(FORMAT_VERSION),
        "driftdem.meta": json.dumps(meta, sort_keys=True, ensure_ascii=False),
        _ARRAYS: str(len(archive)),
        "driftdem.sha256": _BLANK.decode(),
    }
    with atomic(path) as temporary, temporary.open("wb+") as file:
        options = {"compression": "zstd", "store_schema": False, **_encodings(first.schema)}
        with pq.ParquetWriter(file, first.schema, **options) as out:
            out.write_table(first)
            for part in parts:
                out.write_table(part)
            out.add_key_value_metadata(footer)
        # Readers find the table by its offsets, so they pass over what is put in after it.
        start = _footer_start(file)
        end = file.read()
        file.seek(start)
        file.writelines([archive, end])
        position, digest = _checksum(file)
        file.seek(position)
        file.write(digest)


def verify(path: Pathlike, kind: str | None = None) -> dict[str, str]:
    """Return the file's footer, having checked its version, its kind and every byte."""
    try:
        with open(path, "rb") as file:
            try:
                raw = _opened(file).metadata.metadata or {}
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
        table = _opened(file).read(columns, use_threads=False).replace_schema_metadata()
        arrays = {
            key.removeprefix(_FOOTER_ARRAY): np.load(io.BytesIO(zlib.decompress(b64decode(text))))
            for key, text in footer.items()
            if key.startswith(_FOOTER_ARRAY)
        }
        if length := int(footer.get(_ARRAYS, 0)):
            file.seek(_footer_start(file) - length)
            arrays = dict(np.load(io.BytesIO(file.read(length))))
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
    start = _footer_start(file)
    footer = file.read()
    # Thrift puts a field marker and a length between a key and its value.
    at = footer.rfind(b"driftdem.sha256") + len(b"driftdem.sha256") + 2
    digest = hashlib.sha256()
    file.seek(0)
    while file.tell() < start:
        digest.update(file.read(min(1 << 22, start - file.tell())))
    digest.update(footer[:at] + _BLANK + footer[at + len(_BLANK) :])
    return start + at, digest.hexdigest().encode()


def _footer_start(file: BinaryIO) -> int:
    """Go to the footer, whose length stands just before the closing four bytes."""
    size = file.seek(-8, os.SEEK_END)
    return file.seek(size - int.from_bytes(file.read(4), "little"))


def _opened(file: BinaryIO) -> pq.ParquetFile:
    """With no background reads: one that outlives the interpreter aborts the process."""
    return pq.ParquetFile(file, pre_buffer=False, thrift_string_size_limit=_LONGEST_FOOTER)


def _encodings(schema: pa.Schema) -> dict[str, Any]:
    """Differences for whole numbers, most of which count up; a dictionary for all but floats.

    Floats seldom repeat, so a dictionary would make them slower to write and larger.
    """
    whole = [field.name for field in schema if pa.types.is_signed_integer(field.type)]
    return {
        "column_encoding": dict.fromkeys(whole, "DELTA_BINARY_PACKED"),
        "use_dictionary": [
            f.name for f in schema if f.name not in whole and not pa.types.is_floating(f.type)
        ],
    }


def _archive(arrays: Mapping[str, np.ndarray]) -> bytes:
    """As `np.savez_compressed` writes them, but quicker, and the same bytes at any date."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue() if arrays else b""
