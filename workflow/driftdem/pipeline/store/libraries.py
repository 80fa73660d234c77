"""The versions of the libraries that can shape a result."""

import re
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from importlib.util import find_spec

_NO_EFFECT = {"tqdm"}
_INSTALLED_AS = {"dateutil": "python-dateutil", "yaml": "pyyaml"}


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Of Python, of what installs these imports, and of all that they require in turn."""
    found = {"python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    waiting = [name for package in set(packages) - _NO_EFFECT for name in _providers(package)]
    while waiting:
        installed = _installed(waiting.pop())
        if installed and installed[0] not in found:
            name, found[name], required = installed
            waiting += required
    return dict(sorted(found.items()))


def _providers(package: str) -> list[str]:
    """The distributions behind an import. A search of them all is slow, so it comes last."""
    if _installed(name := _INSTALLED_AS.get(package, package)):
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
