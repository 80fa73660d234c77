"""Numba's compiler, with the settings and the cache that every kernel shares.

Write a kernel as plain loops over arrays that its caller allocates. Each NumPy function, array
expression or array assignment in it is compiled too, at up to 2 s on first use.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile at first use, and keep the code if any folder for it can be written."""

    def compiled(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        dispatcher: Any = njit(**settings)(function)
        with suppress(RuntimeError):  # a read-only install, and no home
            dispatcher._cache = _Cache(dispatcher)
        return dispatcher

    return compiled(function) if function else compiled


class _Cache(FunctionCache):
    """Numba's cache, which by itself notices only edits to the kernel's own file.

    Imported constants and functions are frozen into the machine code, so they join the key.
    """

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digest = hashlib.sha256("\n".join(_described(self._dispatcher, set())).encode())
        return (*super()._index_key(sig, codegen), digest.hexdigest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            _announce()
        return found


@cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("driftdem: compiling for this machine; later runs start sooner", file=sys.stderr)


def _described(value: Any, seen: set[Any]) -> Iterator[str]:
    """Text that changes with a value and, for a kernel, with every global that it reaches."""
    if hasattr(value, "py_func"):  # a kernel
        yield repr(sorted(value.targetoptions.items()))
        yield from _described(value.py_func, seen)
    elif hasattr(value, "_defn"):  # an intrinsic, which may rest on anything in its file
        yield _source(value._defn.__code__.co_filename)
    elif isinstance(value, FunctionType):
        if value not in seen:
            seen.add(value)
            yield from _described((value.__code__, value.__defaults__), seen)
            for used in _globals(value):
                yield from _described(used, seen)
    elif isinstance(value, CodeType):
        yield from _described((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _described(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif callable(value):
        yield f"{getattr(value, '__name__', '')} {getattr(value, '_fields', '')}"
    else:
        yield repr(value)


def _globals(function: FunctionType) -> Iterator[Any]:
    """The values that a function names, directly or as attributes of this package's modules."""
    names = list(_names(function.__code__))
    package = function.__module__.partition(".")[0]
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__.partition(".")[0] == package:
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _source(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
