"""YAML without its traps: no duplicate keys, `1e-3` a number, `no` and `010` as they read."""

import re
from pathlib import Path
from typing import Any

import yaml

from driftdem.errors import InputError
from driftdem.files.text import read_text
from driftdem.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file. Its keys, at every level, are text."""
    text = read_text(path, max_bytes=MAX_YAML_BYTES)
    try:
        document = _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{path}: {line}{error.problem}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected keys, such as `scenarios:`, at the top level")
    return document


class _Builder(yaml.BaseLoader):
    """Builds plain values from PyYAML's nodes, with each alias written out as a copy."""

    depth = 0
    values = 0

    def document(self) -> Any:
        node = self.get_single_node()
        return None if node is None else self._build(node, ())

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_YAML_DEPTH:
            raise _refusal(self.peek_event(), f"nested deeper than {MAX_YAML_DEPTH} levels")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def _build(self, node: yaml.Node, path: tuple[str, ...]) -> Any:
        self.values += 1
        if self.values > MAX_YAML_VALUES:
            raise _refusal(node, f"more than {MAX_YAML_VALUES} values once aliases are written out")
        if len(path) > MAX_YAML_DEPTH:
            raise _refusal(node, f"aliases nest deeper than {MAX_YAML_DEPTH} levels")
        if node.tag not in (f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map")):
            raise _refusal(node, f"the tag {node.tag} is not supported")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*path, str(i))) for i, item in enumerate(node.value)]
        return node.value if getattr(node, "style", None) else scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, path: tuple[str, ...]) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal(key, "a key must be a word or a number")
            if key.value in own:
                raise _refusal(key, f"duplicate key {'.'.join((*path, key.value))}")
            own[key.value] = self._build(value, (*path, key.value))
        merged = own.pop("<<", [])
        inherited: dict[str, Any] = {}
        for parent in merged if isinstance(merged, list) else [merged]:
            if not isinstance(parent, dict):
                raise _refusal(node, "`<<` takes a mapping or a list of them")
            inherited |= {key: value for key, value in parent.items() if key not in inherited}
        return inherited | own


def scalar(text: str) -> Any:
    """What unquoted text stands for."""
    if len(text) < 100 and _INTEGER.fullmatch(text):
        return int(text)
    if len(text) < 100 and _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _refusal(place: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)
