"""The code behind a stage: the modules that it imports, directly or not, and their libraries."""

import ast
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import driftdem
from driftdem.pipeline.store.digests import file_digest
from driftdem.pipeline.store.libraries import versions

_ROOT = Path(driftdem.__file__).parent.parent


@cache
def fingerprint(*modules: str) -> tuple[dict[str, str], dict[str, str]]:
    """The digest of each driftdem module that `modules` reach, and each library's version."""
    reached: set[str] = set()
    waiting = list(modules)
    while waiting:
        if (module := waiting.pop()) not in reached:
            reached.add(module)
            waiting += _imports(module)
    own = {module for module in reached if _source(module)}
    libraries = {module.partition(".")[0] for module in reached}
    libraries -= {"driftdem", *sys.stdlib_module_names}
    return {module: module_digest(module) for module in sorted(own)}, versions(libraries)


def modules_in(package: str) -> list[str]:
    """The modules of a part of driftdem, at any depth."""
    sources = sorted(_ROOT.joinpath(*package.split(".")).rglob("[!_]*.py"))
    return [".".join(source.relative_to(_ROOT).with_suffix("").parts) for source in sources]


@cache
def modules_defining(folder: str, function: str) -> list[str]:
    """The modules in one of driftdem's folders that have this function, without importing them."""
    files = (_ROOT / "driftdem" / folder).glob("*.py")
    return sorted(file.stem for file in files if f"\ndef {function}(".encode() in file.read_bytes())


@cache
def module_digest(module: str) -> str:
    source = _source(module)
    return file_digest(source) if source else ""


@cache
def _source(module: str) -> Path | None:
    if module.partition(".")[0] != "driftdem":
        return None
    base = _ROOT.joinpath(*module.split("."))
    for source in (base.with_name(f"{base.name}.py"), base / "__init__.py"):
        # Listed, since `exists` would take the class Events for events.py on macOS.
        if source.exists() and source.name in os.listdir(source.parent):
            return source
    return None


@cache
def _imports(module: str) -> tuple[str, ...]:
    source = _source(module)
    return tuple(_imported(ast.parse(source.read_bytes()))) if source else ()


def _imported(node: ast.AST) -> Iterator[str]:
    """Imports inside functions count. Those that only a type checker follows do not."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield submodule if _source(submodule) else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for block in ("body", "handlers", "orelse", "finalbody", "cases"):
            for child in getattr(node, block, ()):
                yield from _imported(child)
