"""The mechanisms that remain in shots that were kept because some detectors were silent.

docs/checks.md derives this under "Post-selected records".
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import combinations
from numbers import Integral

import numpy as np

from driftdem.errors import InputError
from driftdem.limits import MAX_ANALYSED
from driftdem.structure.mechanisms import Components, Error, combined
from driftdem.structure.model import Component, Detectors, Structure
from driftdem.structure.project import SHORT, bases, edges_of, refolded, unrolled_errors

Selection = str | Iterable[int | str]
_RANGE = re.compile(r"D?([0-9]{1,18})(?:-D?([0-9]{1,18}))?", re.IGNORECASE)
_ALMOST_CERTAIN = 1 - 1e-9  # keeps the odds finite


def selected_detectors(selection: Selection, num_detectors: int) -> list[int]:
    """Sorted detectors, from numbers, a boolean mask, or text such as `D0-D3, D7`."""
    one = isinstance(selection, str) or not isinstance(selection, Iterable)
    items = [selection] if one else list(selection)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != num_detectors:
            raise InputError(
                f"the mask of post-selected detectors has {len(items):,} entries, and the model "
                f"has {num_detectors:,} detectors"
            )
        return np.flatnonzero(np.array(items)).tolist()
    spans = [span for item in items for span in _spans(item)]
    for first, last in spans:
        if not 0 <= first <= last < num_detectors:
            named = f"D{first}" if first == last else f"D{first}-D{last}"
            raise InputError(
                f"cannot post-select on {named}: the model's detectors run from D0 up to "
                f"D{num_detectors - 1}"
            )
        if last - first >= MAX_ANALYSED:
            raise InputError(f"at most {MAX_ANALYSED:,} detectors can be post-selected")
    return sorted({d for first, last in spans for d in range(first, last + 1)})


def _spans(item: object) -> Iterator[tuple[int, int]]:
    if isinstance(item, Integral):
        yield int(item), int(item)
        return
    text = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", item) if isinstance(item, str) else repr(item)
    for word in re.findall(r"[^\s,;]+", text):
        if not (match := _RANGE.fullmatch(word)):
            raise InputError(f"{word!r} names no post-selected detector; write as in D0-D3,D7")
        yield int(match[1]), int(match[2] or match[1])


def conditioned(structure: Structure, selection: Selection) -> Structure:
    """The structure of the shots in which none of these detectors fired.

    Mechanisms that flip none of them are unchanged. The others remain only as pairs that cancel on
    them. Detectors keep their numbers, so the result fits the same events.
    """
    if not (detectors := selected_detectors(selection, structure.num_detectors)):
        return structure
    silent = np.argsort(structure.order)[detectors] if structure.order else np.array(detectors)
    short, kept = _short_around(structure, silent)
    errors = list(_remaining(short, set(np.searchsorted(kept, silent).tolist())))
    if not any(combined(components).detectors for components, _ in errors):
        raise InputError(
            "every mechanism flips a post-selected detector, so the kept shots show no rate; "
            "estimate from all shots, before any is discarded"
        )
    post_selected = tuple(sorted({*structure.post_selected, *silent.tolist()}))
    return replace(refolded(structure, short, errors), post_selected=post_selected)


def _short_around(s: Structure, silent: np.ndarray) -> tuple[Structure, np.ndarray]:
    """With the middle of each loop cut out, where that is far from these detectors."""
    cycles, margin = 2 * SHORT, SHORT // 2 * max((loop.width for loop in s.loops), default=0)
    near = np.concatenate([silent - margin, silent, silent + margin]).clip(0, s.num_detectors - 1)
    while True:
        short, kept = s.shortened(cycles)
        if short.copies.sum() > MAX_ANALYSED:
            raise InputError(
                "post-selection this deep in a REPEAT block needs the block unrolled, which gives "
                f"over {MAX_ANALYSED:,} mechanisms"
            )
        if np.isin(near, kept).all():
            return short, kept
        cycles *= 2


def _remaining(s: Structure, silent: set[int]) -> Iterator[Error]:
    basis = bases(s)
    # For each set of silent detectors, the odds of the errors that flip just those of them.
    odds: defaultdict[Detectors, defaultdict[Components, float]]
    odds = defaultdict(lambda: defaultdict(float))
    symptoms = set()
    for components, p in unrolled_errors(s):
        symptom = combined(components).detectors
        if caught := tuple(d for d in symptom if d in silent):
            odds[caught][components] += p / (1 - min(p, _ALMOST_CERTAIN))
            continue
        symptoms.add(symptom)
        touched = any(d in silent for component in components for d in component.detectors)
        yield _joined(components, basis, silent) if touched else components, p

    # A pair that would be a new hyperedge is left out: it is too rare to be measured alone.
    for group in odds.values():
        wholes = [
            (components, set(combined(components).detectors), x) for components, x in group.items()
        ]
        for (a, flips_a, x), (b, flips_b, y) in combinations(wholes, 2):
            symptom = tuple(sorted(flips_a ^ flips_b))
            if len(symptom) <= 2 or symptom in symptoms:
                yield _joined(a + b, basis, silent), x * y / (1 + x * y)


def _joined(components: Components, basis: Callable[[int], int], silent: set[int]) -> Components:
    """Pieces that cancel on the silent detectors, as an edge in each basis where they form one."""
    whole = combined(components)
    edges = [
        Component(kept, observables)
        for detectors, observables in edges_of(components, basis)
        if (kept := tuple(d for d in detectors if d not in silent))
    ]
    if not whole.detectors or any(len(component.detectors) > 2 for component in components):
        return (whole,)
    rest = whole.observables ^ combined(edges).observables
    edges[0] = Component(edges[0].detectors, edges[0].observables ^ rest)
    return tuple(sorted(edges))
