"""The code behind a stage: the modules that it imports, directly or not, and their libraries."""

import ast
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

import driftdem
from driftdem.pipeline.store.digests import file_digest

_ROOT = Path(driftdem.__file__).parent.parent
_NO_EFFECT = {"tqdm"}
_INSTALLED_AS = {"dateutil": "python-dateutil", "yaml": "pyyaml"}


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


def imported_by(file: Path) -> tuple[list[Path], list[str]]:
    """What a user's Python file imports, directly or not: the files beside it, and other modules.

    driftdem's public functions load their parts on demand, so to import any is to use them all.
    """
    files, modules = [file], set()
    for source in files:  # which grows
        try:
            names = list(_imported(ast.parse(source.read_bytes())))
        except (SyntaxError, ValueError, OSError):
            continue  # running the file will say what is wrong
        for top in sorted({name.partition(".")[0] for name in names}):
            beside = [file.with_name(f"{top}.py"), *sorted(file.with_name(top).rglob("*.py"))]
            if top == "driftdem":
                modules |= {top, *modules_in(top)}
            elif beside := [path for path in beside if path.is_file()]:
                files += [path for path in beside if path not in files]
            else:
                modules.add(top)
    return files[1:], sorted(modules)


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


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Of Python, of what installs these imports, and of all that they require in turn."""
    found = {"python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    waiting = [name for package in set(packages) - _NO_EFFECT for name in providers(package)]
    while waiting:
        installed = _installed(waiting.pop())
        if installed and installed[0] not in found:
            name, found[name], required = installed
            waiting += required
    return dict(sorted(found.items()))


def providers(package: str) -> list[str]:
    """The distributions behind an import. A search of them all is slow, so it comes last."""
    name = _INSTALLED_AS.get(package, package)
    if _installed(name):
        return [name]
    return _distributions().get(package, []) if find_spec(package) else []


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


@cache
def _installed(name: str) -> tuple[str, str, list[str]] | None:
    """A distribution's proper name, its version, and the names of those that it needs."""
    try:
        about = metadata.metadata(name)
    except metadata.PackageNotFoundError:
        return None
    needs = (need for need in about.get_all("Requires-Dist", []) if "extra ==" not in need)
    return about["Name"].lower(), about["Version"], [re.split(r"[^\w.-]", n)[0] for n in needs]
