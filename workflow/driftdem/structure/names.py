"""Detectors and sites, as a warning names them."""

from collections.abc import Iterable
from itertools import groupby

from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_NAMED = 3


def some(names: Iterable[str], most: int = _NAMED, word: str = "and") -> str:
    """The first few names, and how many more there are."""
    *others, last = names = list(dict.fromkeys(names))
    if len(names) > most + 1:
        others, last = names[:most], f"{len(names) - most:,} more"
    return f"{', '.join(others)} {word} {last}" if others else last


def label(s: Structure, detector: int) -> str:
    return f"D{s.as_given(detector)}"


def detector_ranges(detectors: Iterable[int], most: int = 12) -> str:
    """As `D0-D3,D7`, which `--post_selected` reads. Further ranges than `most` are counted."""
    runs = [
        [d for _, d in run]
        for _, run in groupby(enumerate(sorted(detectors)), lambda pair: pair[1] - pair[0])
    ]
    text = ",".join(f"D{run[0]}-D{run[-1]}" if run[1:] else f"D{run[0]}" for run in runs[:most])
    return f"{text} and {sum(map(len, runs[most:])):,} more" if runs[most:] else text


def place(s: Structure, detector: int) -> str:
    """Its coordinates without time, or else the label of its site."""
    sites = Sites(s)
    if point := sites.place(detector):
        return point_text(point)
    return label(s, sites.detectors[sites.of(detector)])


def point_text(point: Iterable[float]) -> str:
    return f"({', '.join(f'{x:g}' for x in point)})"


def site_name(s: Structure, site: int) -> str:
    """As `D4 at (2, 0)`."""
    detector = int(Sites(s).detectors[site])
    return " at ".join(dict.fromkeys([label(s, detector), place(s, detector)]))


def plural(count: int, one: str, many: str = "") -> str:
    """As `1 cycle` or `2,000 cycles`."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.{0 if abs(fraction) >= 0.2 else 1 if abs(fraction) >= 0.01 else 2}f}%"
