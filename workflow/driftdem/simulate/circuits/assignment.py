"""Which of an experiment's signals and scales applies at each site."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from driftdem.errors import InputError
from driftdem.simulate.circuits.sites import Site
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.values import is_shared


class Source(NamedTuple):
    """One g(t): keys of `noise` and `scale` (None where none applies), and whose draw it is."""

    noise: str | None
    scale: str | None
    member: str


def assign(experiment: Experiment, sites: Iterable[Site]) -> dict[Site, Source]:
    """The source of every site. A name that fits no site, or is given twice, is refused."""
    sites = dict.fromkeys(sites)
    known = {name for site in sites for name in site.names}
    noise = _keys("noise", experiment.noise, known)
    scale = _keys("scale", experiment.scale, known)
    sources = {}
    for site in sites:
        key = _most_specific(site, noise)
        shared = key is None or all(map(is_shared, experiment.noise[key]))
        sources[site] = Source(key, _most_specific(site, scale), "" if shared else site.member)
    return sources


def _most_specific(site: Site, keys: dict[str, str]) -> str | None:
    return next((keys[name] for name in site.names if name in keys), None)


def _keys(field: str, written: Iterable[str], known: set[str]) -> dict[str, str]:
    """Each name with the key that lists it."""
    keys: dict[str, str] = {}
    for key in written:
        for name in map(str.strip, key.split(",")):
            if name not in known:
                close = difflib.get_close_matches(name, sorted(known), n=3)
                hint = f"; did you mean {' or '.join(map(repr, close))}?" if close else ""
                raise InputError(f"{field}.{key}: the circuit has no noise named {name!r}{hint}")
            if name in keys:
                raise InputError(f"{field}.{key}: {name!r} is also set by {field}.{keys[name]}")
            keys[name] = key
    return keys
