"""What the package raises and warns of."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names it and gives the cause."""


class DataWarning(UserWarning):
    """A result was produced, but the data give reason to doubt it."""


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Name the file or key behind a refusal from code that saw only its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
