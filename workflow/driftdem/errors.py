"""What the package raises and warns of."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum, auto


class InputError(ValueError):
    """Input that cannot be used. The message names it and gives the cause."""


class Concern(StrEnum):
    """What a warning is about. Rates files store these values, so they never change."""

    OTHER = auto()
    SHOT_ORDER = auto()  # the shots are sorted or grouped
    SHOT_LENGTH = auto()  # the rows of the record are not the model's shots
    OTHER_EVENTS = auto()  # raw syndromes, another circuit's events, or another bit order
    DETECTOR = auto()  # a detector is silent, random or inverted
    POST_SELECTED = auto()
    MISFIT = auto()  # the record has correlations that the model lacks
    UNTRACKED_DRIFT = auto()  # constant rates were fitted to a record that drifts
    NOT_CONVERGED = auto()
    UNEXPLAINED = auto()  # no cause that was tried reproduces what was seen


class DataWarning(UserWarning):
    """A result was produced, but the data give reason to doubt it.

    The message is for people. Code tells warnings apart by their `kind`.
    """

    def __init__(self, message: str = "", kind: Concern = Concern.OTHER) -> None:
        super().__init__(message)
        self.kind = kind


def warn(*found: DataWarning | None) -> None:
    """Issue the results of checks, each of which is None if the check passed."""
    for warning in filter(None, found):
        warnings.warn(warning, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[DataWarning]]:
    """Hold back the distinct `DataWarning`s of a block, in a list that is filled when it ends."""
    found: list[DataWarning] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield found
    finally:
        for w in caught:
            if not isinstance(w.message, DataWarning):
                warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
            elif str(w.message) not in map(str, found):
                found.append(w.message)


def warnings_info(found: Iterable[DataWarning]) -> dict[str, list[str]]:
    """The entries of `Rates.info` that store these warnings."""
    found = list(found)
    return {"warnings": [str(w) for w in found], "warning_kinds": [w.kind.value for w in found]}


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Name the file or key behind a refusal from code that saw only its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
