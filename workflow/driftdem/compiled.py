"""Numba's compiler, with the settings that every kernel shares."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile at first use, and keep the code if any folder for it can be written.

    A kernel calls only those of its own file: Numba's cache does not notice edits to others.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return njit(cache=True, **settings)(function)
        except RuntimeError:  # a read-only install, and no home
            return njit(**settings)(function)

    return compiled(function) if function else compiled
