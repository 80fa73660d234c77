"""A structure as the arrays of a stored file."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, pairwise

import numpy as np

from driftdem.structure.model import Component, ErrorClass, Instruction, Loop, Structure

_PREFIX = "structure."


def to_arrays(s: Structure) -> dict[str, np.ndarray]:
    """docs/formats.md describes them."""
    instructions = [v for c in s.classes for v in c.instructions]
    components = [component for v in instructions for component in v.components]
    masks = [*(component.observables for component in components), *(mask for mask, _ in s.silent)]
    arrays = {
        "sizes": np.array([s.num_detectors, s.num_observables]),
        "loops": np.array([loop[:3] for loop in s.loops], np.int64).reshape(-1, 3),
        **_ragged("steps", [loop.step for loop in s.loops], float),
        "prior": s.prior,
        "repeats": s.copies,
        **_ragged("detectors", [c.detectors for c in s.classes], np.int64),
        **_ragged("shares", [[v.share for v in c.instructions] for c in s.classes], float),
        "pieces": np.array([len(v.components) for v in instructions], np.int32),
        **_ragged("piece_detectors", [component.detectors for component in components], np.int64),
        **_ragged("observables", [bits_of(mask) for mask in masks], np.int32),
        "silent": np.array([p for _, p in s.silent], float),
        **_ragged("coordinates", s.coordinates, float),
        "sites": np.array(s.sites, np.int32),
        "order": np.array(s.order, np.int64),
        "circuit": np.frombuffer(s.circuit.encode(), np.uint8),
    }
    if s.post_selected:
        arrays["post_selected"] = np.array(s.post_selected, np.int64)
    return {_PREFIX + name: array for name, array in arrays.items()}


def from_stored(arrays: Mapping[str, np.ndarray]) -> Structure:
    """The inverse of `to_arrays`."""

    def values(name: str) -> list:
        return arrays[_PREFIX + name].tolist()

    def rows(name: str) -> list[tuple]:
        return _cut(values(name), values(f"{name}.lengths"))

    masks = [sum(1 << bit for bit in bits) for bits in rows("observables")]
    components = list(map(Component, rows("piece_detectors"), masks))
    instructions = list(map(Instruction, _cut(components, values("pieces")), values("shares")))
    grouped = _cut(instructions, values("shares.lengths"))
    num_detectors, num_observables = values("sizes")
    return Structure(
        tuple(map(ErrorClass, rows("detectors"), values("prior"), grouped, values("repeats"))),
        num_detectors,
        num_observables,
        loops=tuple(
            Loop._make([*x, step]) for x, step in zip(values("loops"), rows("steps"), strict=True)
        ),
        coordinates=tuple(rows("coordinates")),
        sites=tuple(values("sites")),
        silent=tuple(zip(masks[len(components) :], values("silent"), strict=True)),
        order=tuple(values("order")),
        circuit=arrays[_PREFIX + "circuit"].tobytes().decode(),
        post_selected=tuple(values("post_selected")) if _PREFIX + "post_selected" in arrays else (),
    )


def bits_of(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def _ragged(name: str, rows: Sequence[Sequence], dtype: type) -> dict[str, np.ndarray]:
    lengths = np.fromiter(map(len, rows), np.int32)
    return {name: np.fromiter(chain.from_iterable(rows), dtype), f"{name}.lengths": lengths}


def _cut(values: list, lengths: Iterable[int]) -> list[tuple]:
    bounds = np.cumsum([0, *lengths]).tolist()
    return [tuple(values[a:b]) for a, b in pairwise(bounds)]
