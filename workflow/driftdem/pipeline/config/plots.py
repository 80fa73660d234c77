"""The plots that a config can name: the modules of `driftdem.figures` that have a `draw`."""

import inspect
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, get_args, get_type_hints

from pydantic import create_model

import driftdem.figures
from driftdem.simulate.signals.spec import Spec


@cache
def names() -> list[str]:
    files = Path(driftdem.figures.__file__).parent.glob("*.py")
    return sorted(file.stem for file in files if b"\ndef draw(" in file.read_bytes())


def function(plot: str) -> Callable[..., Any]:
    return import_module(f"driftdem.figures.{plot}").draw


@cache
def options(plot: str) -> type[Spec]:
    """The model of a plot's options, which are its keyword-only parameters."""
    hints = get_type_hints(function(plot), include_extras=True)
    fields: dict[str, Any] = {
        name: (hints[name], ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(function(plot)).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    return create_model(plot, __base__=Spec, **fields)


def needs_scenarios(plot: str) -> bool:
    return get_type_hints(function(plot))["runs"] is not object


def suffixes(plot: str) -> list[str]:
    """The files that a plot gives, by whether it returns a figure, a table or both."""
    returns = get_type_hints(function(plot))["return"]
    if get_args(returns):
        return ["png", "pdf", "csv"]
    return ["png", "pdf"] if returns.__name__ == "Figure" else ["csv", "md"]
