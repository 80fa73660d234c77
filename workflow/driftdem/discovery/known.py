"""The likeliest known errors that flip a set of detectors."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from driftdem.discovery.sets import Found
from driftdem.structure.mechanisms import Components, combined
from driftdem.structure.model import Component, Detectors, Structure
from driftdem.structure.project import bases, is_matchable
from driftdem.structure.sites import Sites
from driftdem.structure.stored import bits_of

if TYPE_CHECKING:
    import pymatching

_RAREST = 1e-12  # keeps the weight of a mechanism with no prior finite


@dataclass(frozen=True, eq=False)
class Known:
    """The mechanisms of a structure that is short enough to be written out."""

    structure: Structure

    @cached_property
    def owner(self) -> dict[Detectors, int]:
        """The class of each mechanism."""
        owner, _, detectors = self.structure.mechanisms
        rows = (tuple(d for d in row if d >= 0) for row in detectors.tolist())
        return dict(zip(rows, owner.tolist(), strict=True))

    @cached_property
    def kinds(self) -> np.ndarray:
        return Sites(self.structure).kinds

    def copies(self, found: Found) -> list[Detectors]:
        """The shape in each cycle that has room for it, with its detectors in the shape's order."""
        lags, sites = np.array(found.shape).T
        rows = self._grid[np.arange(len(self._grid) - lags.max())[:, None] + lags, sites]
        return [*map(tuple, rows[(rows >= 0).all(axis=1)].tolist())]

    def lacks(self, detectors: Detectors) -> bool:
        return tuple(sorted(detectors)) not in self.owner

    def products(self, detectors: Detectors) -> Iterator[tuple[Detectors, Detectors]]:
        """The pairs of mechanisms that together flip just these."""
        for one in self._touching[detectors[0]]:
            if (other := tuple(sorted(set(one) ^ set(detectors)))) in self.owner:
                yield one, other

    def components(self, detectors: Detectors) -> Components | None:
        """How a new mechanism decomposes, and what it flips; None if no known errors flip it.

        Its part in each basis is one edge if it can be, since a decoder that had only the known
        path would gain nothing.
        """
        if not self.matchable:
            return self._product(detectors)
        parts = defaultdict(list)
        for d in sorted(detectors):
            parts[self._bases[d]].append(d)
        try:
            edges = [e for part in parts.values() for e in self._paired(tuple(part))]
            return tuple(Component(edge, self._observables(edge)) for edge in edges)
        except ValueError:  # PyMatching found no path
            return None

    def is_edge(self, detectors: Detectors) -> bool:
        return detectors in self._edges

    @cached_property
    def matchable(self) -> bool:
        return is_matchable(self.structure)

    def _product(self, detectors: Detectors) -> Components | None:
        options = [
            [self.structure.classes[self.owner[m]] for m in pair]
            for pair in self.products(detectors)
        ]
        if not options:
            return None
        likeliest = max(options, key=lambda pair: pair[0].prior * pair[1].prior)
        flips = combined(
            component for c in likeliest for component in c.instructions[0].components
        ).observables
        return (Component(tuple(sorted(detectors)), flips),)

    def _paired(self, part: Detectors) -> list[Detectors]:
        if len(part) <= 2:
            return [part]
        matched = self._matching.decode_to_matched_dets_array(self._syndrome(part)).tolist()
        edges = [tuple(sorted(d for d in pair if d >= 0)) for pair in matched]
        far = sorted(e[0] for e in edges if len(e) == 1 and not self.is_edge(e))
        return [e for e in edges if e[0] not in far] + in_twos(tuple(far))

    def _observables(self, edge: Detectors) -> int:
        if self.is_edge(edge):
            return max(self._edges[edge].items(), key=lambda item: item[1])[0]
        return sum(1 << int(k) for k in np.flatnonzero(self._matching.decode(self._syndrome(edge))))

    def _syndrome(self, detectors: Detectors) -> np.ndarray:
        if max(detectors) >= self._matching.num_detectors:
            raise ValueError("no edge reaches this detector")
        return np.isin(np.arange(self._matching.num_detectors), detectors)

    @cached_property
    def _grid(self) -> np.ndarray:
        s, sites = self.structure, Sites(self.structure)
        detectors = np.arange(s.num_detectors)
        grid = np.full((s.cycles, len(sites)), -1)
        grid[s.cycle_of(detectors), sites.of(detectors)] = detectors
        return grid

    @cached_property
    def _touching(self) -> defaultdict[int, list[Detectors]]:
        touching = defaultdict(list)
        for mechanism in self.owner:
            for d in mechanism:
                touching[d].append(mechanism)
        return touching

    @cached_property
    def _bases(self) -> list[int]:
        return list(map(bases(self.structure), range(self.structure.num_detectors)))

    @cached_property
    def _edges(self) -> dict[Detectors, dict[int, float]]:
        """The summed prior of each edge, by the observables that it flips."""
        edges: dict[Detectors, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for c, stride in zip(self.structure.classes, self.structure.strides.tolist(), strict=True):
            for components, share in c.instructions:
                for (detectors, flips), k in ((e, k) for e in components for k in range(c.repeats)):
                    edges[tuple(d + k * stride for d in detectors)][flips] += share * c.prior
        return {edge: flips for edge, flips in edges.items() if edge}

    @cached_property
    def _matching(self) -> "pymatching.Matching":
        import pymatching

        matching = pymatching.Matching()
        for edge, flips in self._edges.items():
            p = np.clip(sum(flips.values()), _RAREST, 0.5)
            add = matching.add_edge if len(edge) == 2 else matching.add_boundary_edge
            add(*edge, fault_ids=set(bits_of(self._observables(edge))), weight=np.log(1 / p - 1))
        return matching


def in_twos(detectors: Detectors) -> list[Detectors]:
    return [detectors[k : k + 2] for k in range(0, len(detectors), 2)]
