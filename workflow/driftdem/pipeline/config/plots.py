"""The plots that a config can name: the modules of `driftdem.figures` that have a `draw`."""

import ast
import inspect
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import ConfigDict, create_model

import driftdem.figures
from driftdem.pipeline.store.code import modules_defining
from driftdem.simulate.signals.spec import Spec


class _Options(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # `--config` cannot quote a number


def names() -> list[str]:
    return modules_defining("figures", "draw")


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
    return create_model(plot, __base__=_Options, **fields)


def needs_scenarios(plot: str) -> bool:
    runs = _definition(plot).args.args[0].annotation
    return runs is None or ast.unparse(runs) != "object"


def needs_options(plot: str) -> bool:
    return None in _definition(plot).args.kw_defaults


def suffixes(plot: str) -> list[str]:
    """The files that a plot gives, by whether it returns a figure, a table or both."""
    returns = _definition(plot).returns
    if returns is None or isinstance(returns, ast.Subscript):
        return ["png", "pdf", "csv"]
    return ["png", "pdf"] if ast.unparse(returns).endswith("Figure") else ["csv", "md"]


@cache
def _definition(plot: str) -> ast.FunctionDef:
    """Read from the source, since importing a plot takes longer than planning a run."""
    source = Path(driftdem.figures.__file__).with_name(f"{plot}.py")
    body = ast.parse(source.read_bytes()).body
    return next(node for node in body if isinstance(node, ast.FunctionDef) and node.name == "draw")
