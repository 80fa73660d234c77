"""The error instructions of a DEM, merged into one class per set of detectors."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import chain

import stim

from driftdem.errors import InputError
from driftdem.limits import MAX_WEIGHT
from driftdem.structure.algebra import TINY, either
from driftdem.structure.model import Component, Detectors, ErrorClass, Instruction

Components = tuple[Component, ...]
Error = tuple[Components, float]


def parse(dem: stim.DetectorErrorModel) -> Iterator[Error]:
    """Each error instruction as its components and probability. Text is stim's fastest way out."""
    known: dict[str, Component] = {}
    for line in str(dem.flattened().without_tags()).splitlines():
        if line.startswith("error"):
            p, _, targets = line[6:].partition(")")
            components = []
            for text in targets.split("^"):
                text = text.strip()
                components.append(known.get(text) or known.setdefault(text, _component(text)))
            while len(components) > 1 and not (bare := min(components)).detectors:
                components.remove(
                    bare
                )  # it flips only observables, which another component takes over
                components[0] = combined([components[0], bare])
            yield tuple(sorted(components)), float(p)


def combined(components: Iterable[Component]) -> Component:
    """What the components flip together."""
    detectors: set[int] = set()
    observables = 0
    for component in components:
        detectors.symmetric_difference_update(component.detectors)
        observables ^= component.observables
    return Component(tuple(sorted(detectors)), observables)


def is_graphlike(components: Components) -> bool:
    return all(len(component.detectors) <= 2 for component in components)


def merge(errors: Iterable[Error]) -> tuple[list[ErrorClass], tuple[tuple[int, float], ...]]:
    """Classes in order of their detectors, and the mechanisms that flip no detector."""
    groups: dict[Detectors, dict[Components, float]] = {}
    for components, p in errors:
        symptom = components[0] if len(components) == 1 else combined(components)
        group = groups.setdefault(symptom.detectors, {})
        group[components] = either(group.get(components, 0.0), p)
    unseen = groups.pop((), {})
    classes = [_error_class(detectors, groups[detectors]) for detectors in sorted(groups)]
    silent = [(combined(components).observables, p) for components, p in unseen.items()]
    # A class keeps at most its first instruction above one half. The others that are so nearly
    # always happen, and cancel on the detectors but not on the observables.
    usual = [components for group in groups.values() for components, p in group.items() if p > 0.5]
    usual += [c.instructions[0].components for c in classes if c.prior > 0.5]
    silent.append((combined(chain.from_iterable(usual)).observables, 1.0))
    return classes, tuple(sorted(item for item in silent if item[0]))


def _error_class(detectors: Detectors, group: dict[Components, float]) -> ErrorClass:
    if len(detectors) > MAX_WEIGHT:
        raise InputError(
            f"the mechanism at D{detectors[0]} flips {len(detectors)} detectors; "
            f"the limit is {MAX_WEIGHT}"
        )
    if len(group) == 1:
        ((components, p),) = group.items()
        return ErrorClass(detectors, p, (Instruction(components, 1.0),))
    ranked = sorted(group.items(), key=lambda item: (-float(f"{item[1]:.9g}"), item[0]))
    weights = [-math.log(max(abs(1 - 2 * p), 1e-15)) + TINY for _, p in ranked]
    instructions = (
        Instruction(v[0], w / sum(weights)) for v, w in zip(ranked, weights, strict=True)
    )
    return ErrorClass(detectors, reduce(either, group.values()), tuple(instructions))


def _component(text: str) -> Component:
    detectors: set[int] = set()
    observables = 0
    for target in text.split():
        if target[0] == "D":
            detectors ^= {int(target[1:])}
        else:
            observables ^= 1 << int(target[1:])
    return Component(tuple(sorted(detectors)), observables)
