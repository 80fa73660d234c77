"""Text as editors and spreadsheets save it: any Unicode encoding, any line ending."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager

from driftdem import limits
from driftdem.errors import InputError


@contextmanager
def naming(name: str | os.PathLike[str]) -> Iterator[None]:
    """Report a failure of the file system as bad input under this name."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show, by a byte-order mark or by their zeros."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def as_text(file: io.BufferedReader) -> io.TextIOWrapper:
    """Decode a stream as it is read. Lines end in a line feed; undecodable bytes give U+FFFD."""
    return io.TextIOWrapper(file, encoding=encoding_of(file.peek(4)), errors="replace")


def read_text(
    path: str | os.PathLike[str], *, max_bytes: int = limits.MAX_TEXT_BYTES, strict: bool = True
) -> str:
    """Read a whole text file. Every line, the last too, ends in one line feed.

    A legacy code page cannot be told from its bytes, so it is refused. Pass `strict=False` where
    only the ASCII part carries meaning, and the rest becomes U+FFFD.
    """
    with naming(path), open(path, "rb") as file:
        raw = b"" if os.fstat(file.fileno()).st_size > max_bytes else file.read(max_bytes + 1)
        if file.read(1) or len(raw) > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    try:
        text = raw.decode(encoding_of(raw), "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, not text")
    # Ctrl-Z is the end-of-file mark that some Windows tools append.
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n\x1a") + "\n"
