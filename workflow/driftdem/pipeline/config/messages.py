"""Refusals, worded for whoever wrote the config."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from driftdem.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
_SHOWN = 5


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    known = sorted(known)
    if close := get_close_matches(name, known, n=1):
        return f"unknown {what} {name!r}; did you mean {close[0]!r}?"
    choices = f"; choose from {', '.join(known)}" if 0 < len(known) <= 20 else ""
    return f"unknown {what} {name!r}{choices}"


def validate(model: type[Model], value: Any, where: str) -> Model:
    """Build `model`, or raise an error that names each offending key below `where`."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        # A misspelt key is also a missing one. The misspelling says more, so it goes first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = dict.fromkeys(_line(model, value, where, problem) for problem in problems[:100])
        raise InputError("\n  ".join(list(lines)[:_SHOWN])) from None


def _line(model: type[BaseModel], value: Any, where: str, problem: ErrorDetails) -> str:
    keys = [where] if where else []
    for step in problem["loc"]:
        # pydantic also lists the branches of a union, which are not keys of the config.
        if isinstance(value, dict) and str(step) in value:
            value = value[str(step)]
        elif isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
        elif problem["type"] != "missing" or step != problem["loc"][-1]:
            continue
        keys.append(str(step))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        message = unknown("key", keys[-1], set(_keys(model.model_json_schema())) - {keys[-1]})
    elif problem["type"] != "value_error" and isinstance(problem["input"], str | int | float):
        message += f", not {problem['input']!r:.80}"
    return f"{'.'.join(keys)}: {message}" if keys else message


def _keys(schema: dict[str, Any]) -> Iterator[str]:
    for part in (schema, *schema.get("$defs", {}).values()):
        yield from part.get("properties", {})
