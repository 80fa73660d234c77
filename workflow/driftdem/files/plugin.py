"""Call a function in a Python file of the user's: an estimator, a plot, a signal or a decoder."""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from driftdem.errors import InputError


def call(file: Path | str, name: str, /, *arguments: Any, **options: Any) -> Any:
    """The result of the file's function `name`."""
    found = function(file, name, len(arguments), options)
    with blamed(file):
        return found(*arguments, **options)


def function(
    file: Path | str, name: str, positional: int, options: Mapping[str, Any]
) -> Callable[..., Any]:
    """The file's function `name`, which must take so many arguments and these options."""
    try:
        source = Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    with blamed(file):
        found: Any = getattr(_module(Path(file).resolve(), source), name, None)
    if not callable(found):
        raise InputError(f"{file}: has no function `{name}`")
    signature = inspect.signature(found)
    try:
        signature.bind(*range(positional), **options)
    except TypeError as error:
        raise InputError(f"{file}: cannot call {name}{signature}: {error}") from None
    return found


@contextmanager
def blamed(file: Path | str) -> Iterator[None]:
    """Turn what the file's code raises into an `InputError` that names the file and the line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        path = str(Path(file).resolve())
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename == path:
            lines, text = [error.lineno], error.msg
        where = f"{file}, line {lines[-1]}" if lines else file
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{text}") from error


@cache
def _module(path: Path, source: bytes) -> ModuleType:
    """Run the file once for each content. It may import the modules that lie beside it."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = ModuleType(f"_driftdem_plugin_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look it up there
    exec(compile(source, str(path), "exec"), vars(module))
    return module
