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
from driftdem.structure.snapshot import Snapshot

if TYPE_CHECKING:
    import pymatching

    from driftdem.dem.graph import Graph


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
        # A connected part of the graph that has no boundary can only flip an even number.
        graph = self._graph
        odd = np.bincount(graph.part[list(detectors)], minlength=graph.part.max() + 1) % 2
        if odd[graph.part[graph.low[graph.exits]]].any():
            return None
        edges = [e for part in parts.values() for e in self._paired(tuple(part))]
        return tuple(Component(edge, self._observables(edge)) for edge in edges)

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
            part for c in likeliest for part in c.instructions[0].components
        ).observables
        return (Component(tuple(sorted(detectors)), flips),)

    def _paired(self, part: Detectors) -> list[Detectors]:
        if len(part) <= 2:
            return [part]
        matched = self._matching.decode_to_matched_dets_array(self._syndrome(part)).tolist()
        edges = [tuple(sorted(d for d in pair if d >= 0)) for pair in matched]
        far = sorted(e[0] for e in edges if len(e) == 1 and e not in self._edges)
        return [e for e in edges if e[0] not in far] + in_twos(tuple(far))

    def _observables(self, edge: Detectors) -> int:
        if edge in self._edges:
            flipped = self._graph.faults[:, [self._edges[edge]]].toarray()
        else:
            flipped = self._matching.decode(self._syndrome(edge))
        return sum(1 << int(k) for k in np.flatnonzero(flipped))

    def _syndrome(self, detectors: Detectors) -> np.ndarray:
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
    def _graph(self) -> "Graph":
        from driftdem.dem.graph import Graph  # PyMatching is slow to import

        return Graph(self.structure)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._graph.weights(Snapshot.constant(self.structure, self.structure.prior))

    @cached_property
    def _edges(self) -> dict[Detectors, int]:
        """The likeliest edge of the graph that flips each set of detectors."""
        graph, order = self._graph, np.argsort(-self._weights).tolist()
        ends = np.column_stack([graph.low, graph.high]).tolist()
        return {tuple(dict.fromkeys(ends[k])): k for k in order if not graph.exits[k]}

    @cached_property
    def _matching(self) -> "pymatching.Matching":
        return self._graph.matching(self._weights)


def in_twos(detectors: Detectors) -> list[Detectors]:
    return [detectors[k : k + 2] for k in range(0, len(detectors), 2)]
