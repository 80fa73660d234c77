"""A record's cumulants of one, two and three detectors, measured so that drift adds nothing.

The cumulant of a set of detectors is the summed attenuation of the mechanisms that flip all of
them. So it is zero under any Pauli rates, unless the model has such a mechanism.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from driftdem.compiled import kernel
from driftdem.correlators.bits import transpose
from driftdem.correlators.odd import popcount
from driftdem.correlators.spacetime import SpacetimeWindows, spread
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.algebra import TINY
from driftdem.structure.arrays import holding
from driftdem.structure.model import Structure
from driftdem.structure.project import bases
from driftdem.structure.sites import Sites

_WORD = 64  # windows in a machine word
_CYCLES = 16  # in a window, where a shot is too long to be taken whole
_SETTLED = 64  # cycles after which the number of leaks under way no longer grows
_BLOCKS = (8, 64)  # of time, whose scatter gives the standard errors: the fewest and the most
_APART = 4  # windows between those that are compared within one shot
_SURE = 2  # standard errors
_MISSED = (
    60  # detections of its busier blocks that a detector must miss in a row, to count as stuck
)
_FAINTEST = 0.1  # 1 - 2f of a detector that fires so nearly at random that it shows nothing

# A cumulant of k detectors is a sum of weight * ln<parity>, where each parity takes each detector
# from the window itself (0) or from the next ones (1, 2). Those share the drift but no errors.
_PARITIES: dict[int, list[tuple[float, tuple[int, ...]]]] = {
    2: [(0.5, (0, 0)), (-0.25, (0, 1)), (-0.25, (0, 2))],
    3: [
        (-0.25, (0, 0, 0)),
        (0.25, (0, 0, 1)),
        (0.25, (0, 1, 0)),
        (0.25, (0, 1, 1)),
        (-0.5, (0, 1, 2)),
    ],
}


@dataclass(frozen=True, eq=False)
class Cumulants:
    """Each row pools the copies of one set of detectors in neighbouring cycles."""

    subsets: np.ndarray  # the middle copy, in order of time and padded with -1
    sites: np.ndarray  # its sites, padded likewise
    gap: np.ndarray  # cycles from its first detector to its last
    blocks: np.ndarray  # [rows, blocks]: the cumulant in each block of time
    noise: np.ndarray  # the variance that the mean over blocks would have by counting alone
    product: np.ndarray  # of its detectors' own cumulants
    mechanisms: sparse.csr_array  # [rows, classes]: how many mechanisms flip all its detectors

    def __getitem__(self, rows: np.ndarray) -> "Cumulants":
        return Cumulants(*(getattr(self, x.name)[rows] for x in fields(self)))

    @cached_property
    def size(self) -> np.ndarray:
        return (self.subsets >= 0).sum(axis=1)

    @cached_property
    def outside(self) -> np.ndarray:
        """The rows that no mechanism of the model adds to."""
        return np.diff(self.mechanisms.indptr) == 0

    @cached_property
    def value(self) -> np.ndarray:
        return self.blocks.mean(axis=1, dtype=float)

    @cached_property
    def variance(self) -> np.ndarray:
        return np.maximum(self.noise, variance_of_mean(self.blocks))


def variance_of_mean(blocks: np.ndarray) -> np.ndarray:
    """Along the last axis, from successive differences, to which slow changes add little."""
    return (np.diff(blocks) ** 2).mean(axis=-1, dtype=float) / (2 * blocks.shape[-1])


def without_common_noise(data: Cumulants, distant: np.ndarray) -> Cumulants:
    """Less what noise that changes from shot to shot on the whole chip adds to pairs, if any.

    That is a multiple of their `product`, which is measured on the `distant` rows.
    """
    product = data.product * (data.size == 2)
    weight = distant * product / data.noise
    multiple = weight @ data.blocks / (weight @ product + TINY)
    if multiple.mean() <= _SURE * np.sqrt(variance_of_mean(multiple)):
        return data
    return replace(data, blocks=data.blocks - np.outer(product, multiple).astype(np.float32))


def sites_and_cycles(s: Structure, detectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without a loop, coordinates are taken as (x, t), or as (x, y, t) and perhaps a tag."""
    if s.loops or not s.coordinates or not all(s.coordinates):
        return Sites(s).of(detectors), s.cycle_of(detectors)
    places: dict[tuple[float, ...], int] = {}
    site = np.array([places.setdefault(x[:3][:-1] + x[3:], len(places)) for x in s.coordinates])
    cycle = np.unique([x[:3][-1] for x in s.coordinates], return_inverse=True)[1]
    return site[detectors], cycle[detectors]


@dataclass(frozen=True, eq=False)
class WindowSample:
    """A bounded sample of a record: whole shots, or windows of a long loop.

    `structure` is the experiment in which the model is evaluated, and a window is its detectors
    from `first` on. It is the record's own, or a short one with a window as late as most.
    """

    structure: Structure
    first: int
    whole: bool
    bits: np.ndarray  # [3, detectors, blocks, words]: the windows, and those that follow them
    edges: np.ndarray  # [blocks + 1]: shots or cycles
    pairs_only: bool

    @classmethod
    def of(
        cls, timeline: Timeline, events: Events, most_bits: int, pairs_only: bool
    ) -> "WindowSample | None":
        """None if the record is too short."""
        s, windows = timeline.structure, SpacetimeWindows.of(timeline, events.shots, _CYCLES)
        run = min(events.shots, _WORD) if timeline.axis == "shots" else events.shots
        total = events.shots // run * run * windows.count
        chosen = spread(total, max(most_bits // windows.size, _WORD * _BLOCKS[1]), _WORD)
        words = len(chosen) // _WORD
        if words < _BLOCKS[0]:
            return None
        per_block = -(-words // _BLOCKS[1])
        chosen = chosen[: words // per_block * per_block * _WORD]
        # Neighbours are at the same place of successive shots.
        group, rest = np.divmod(chosen, run * windows.count)
        shot, cycle = group * run + rest % run, rest // run * windows.step
        rows = events.cut(shot, windows.first + cycle * s.loop.width, windows.size)
        own = np.ascontiguousarray(transpose(rows, windows.size).T).view(np.uint64)
        # An inverted detector is turned back, or its parities would average to nothing.
        own = np.where(np.bitwise_count(own) > _WORD * 3 // 4, ~own, own)
        step = 1 if events.shots > 2 else _APART * events.shots
        bits = np.stack([own, *(own >> k | own << (_WORD - k) for k in (step, 2 * step))])

        time = shot if timeline.axis == "shots" else cycle + s.cycle_of(windows.first)
        edges = np.array([0, *time[:: per_block * _WORD][1:], timeline.length(events.shots)])
        bits = bits.reshape(3, windows.size, -1, per_block)
        if not windows.step:
            return cls(s, 0, True, bits, edges, pairs_only)
        loop, k = s.loop, s.loops.index(s.loop)
        before = (windows.first - loop.origin) // loop.width + min(int(np.median(cycle)), _SETTLED)
        repeats = [min(x.repeats, _SETTLED) for x in s.loops]
        repeats[k] = min(before + 2 * windows.step, loop.repeats)
        short = s.with_repeats(repeats)
        first = short.loops[k].origin + before * loop.width
        return cls(short, first, False, bits, edges, pairs_only)

    @cached_property
    def grid(self) -> np.ndarray:
        """[cycles, sites]: the detectors of the window, with -1 where there is none to be used.

        A detector that is silent or random for a while is broken.
        """
        detectors = self.first + np.arange(self.bits.shape[1])
        site, cycle = sites_and_cycles(self.structure, detectors)
        grid = np.full((np.ptp(cycle) + 1, site.max() + 1), -1)
        z = self._signs
        recent = (z[:, 1:] + z[:, :-1]) / 2
        block = np.arange(1, z.shape[1] + 1)
        pause = (block - np.maximum.accumulate(block * (z < 1), axis=1)).max(axis=1)
        usual = (1 - np.quantile(z, 0.1, axis=1)) / 2 * self.bits.shape[3] * _WORD  # in a block
        silent = (pause == len(block)) | (pause * usual > _MISSED)
        sound = (recent.min(axis=1) > _FAINTEST) & ~silent
        grid[cycle - cycle.min(), site] = np.where(sound, detectors, -1)
        return grid

    def measure(self, shapes: np.ndarray) -> Cumulants:
        """`shapes` is [shapes, detectors, 2]: the cycle and site of each detector, from cycle 0."""
        copies, starts, shape = self._copies(shapes)
        count, size = np.diff(starts), shapes.shape[1]
        local, middle = copies - self.first, starts[:-1] + (count - 1) // 2
        blocks, per_block = self.bits.shape[2], self.bits.shape[3] * _WORD
        z = self._signs.mean(axis=1)[local[middle]]
        if size == 1:
            each = -np.log(np.maximum(self._signs, _FAINTEST))[local[:, 0]]
            values = np.add.reduceat(each, starts[:-1]) / count[:, None]
        else:
            values = np.zeros((len(count), blocks), np.float32)
            rows = self.bits.reshape(-1, blocks * self.bits.shape[3])
            for weight, windows in _PARITIES[size]:
                odd, scratch = np.zeros_like(values), np.zeros(rows.shape[1], np.int64)
                _count_odd(rows, local + np.array(windows) * len(self._signs), starts, scratch, odd)
                signs = 1 - odd * (2 / per_block / count[:, None]).astype(np.float32)
                mean = np.maximum(signs.mean(axis=1, keepdims=True), _FAINTEST**size)
                values += weight * (np.log(mean) + signs / mean - 1)  # linear in each block
        samples = count * blocks * per_block
        noise = (size * np.prod(1 / z**2 - 1, axis=1) / 4 ** (size - 1) + 1 / samples) / samples
        subsets, sites = (
            np.pad(x, [(0, 0), (0, 3 - size)], constant_values=-1)
            for x in (copies[middle], shapes[shape, :, 1])
        )
        mechanisms = self._flipped[copies[middle, 0]]
        for column in copies[middle].T[1:]:
            mechanisms = mechanisms.multiply(self._flipped[column])
        product, gap = np.prod(-np.log(z), axis=1), shapes[shape, -1, 0]
        return Cumulants(subsets, sites, gap, values, noise, product, mechanisms @ self._classes)

    def pooled(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The detectors of the rows that `measure` would give, and the copies in each."""
        copies, starts, _ = self._copies(shapes)
        return copies[(starts[:-1] + starts[1:] - 1) // 2], np.diff(starts)

    def _copies(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The detectors of all copies, the first copy of each row, and the shape of each row.

        Copies are pooled within a loop. Leaks build up from the start of a shot, so in whole shots
        the pools span 1, 3, 5... cycles.
        """
        s, cycles = self.structure, len(self.grid)
        grid = np.vstack(
            [self.grid, np.full((shapes[..., 0].max(initial=0), self.grid.shape[1]), -1)]
        )
        copies = grid[shapes[:, None, :, 0] + np.arange(cycles)[:, None], shapes[:, None, :, 1]]
        shape, cycle = np.nonzero((copies >= 0).all(axis=2))
        copies = copies[shape, cycle]
        if self.pairs_only:  # a matching graph does not say how its bases are correlated
            basis = np.array([*map(bases(s), range(s.num_detectors))])[copies]
            copies, shape, cycle = (x[np.ptp(basis, axis=1) == 0] for x in (copies, shape, cycle))
        pool = cycle if self.whole else np.zeros_like(cycle)
        for k, loop in enumerate(s.loops if self.whole else ()):
            inside = ((copies >= loop.origin) & (copies < loop.end)).all(axis=1)
            age = (copies[inside, 0] - loop.origin) // loop.width
            pool[inside] = (k + 1) * cycles + np.sqrt(age).astype(int)
        first = np.flatnonzero(np.diff(shape, prepend=-1) | np.diff(pool, prepend=-1))
        return copies, np.append(first, len(copies)), shape[first]

    @cached_property
    def _signs(self) -> np.ndarray:
        """[detectors, blocks]: 1 - 2f, for the detection fraction f."""
        return 1 - 2 * np.bitwise_count(self.bits[0]).mean(axis=2) / _WORD

    @cached_property
    def _flipped(self) -> sparse.csr_array:
        """[detectors, mechanisms]"""
        s = self.structure
        return sparse.csr_array(holding(s.mechanisms.detectors, s.num_detectors).T)

    @cached_property
    def _classes(self) -> sparse.csr_array:
        """[mechanisms, classes]"""
        return holding(self.structure.mechanisms.owner[:, None], len(self.structure.classes))


def joined(parts: list[Cumulants]) -> Cumulants:
    columns = {x.name: [getattr(part, x.name) for part in parts] for x in fields(Cumulants)}
    mechanisms = sparse.vstack(columns.pop("mechanisms"), format="csr")
    return Cumulants(mechanisms=mechanisms, **{k: np.concatenate(x) for k, x in columns.items()})


@kernel
def _count_odd(
    rows: np.ndarray, copies: np.ndarray, starts: np.ndarray, total: np.ndarray, odd: np.ndarray
) -> None:
    """Fill odd[pool, block] with the bits in which the two or three rows of a copy are odd."""
    words = rows.shape[1]
    per_block = words // odd.shape[1]
    for pool in range(len(odd)):
        for k in range(starts[pool], starts[pool + 1]):
            a, b, c = rows[copies[k, 0]], rows[copies[k, 1]], rows[copies[k, -1]]
            if copies.shape[1] == 2:
                for w in range(words):
                    total[w] += popcount(a[w] ^ b[w])
            else:
                for w in range(words):
                    total[w] += popcount(a[w] ^ b[w] ^ c[w])
        for block in range(odd.shape[1]):
            count = 0
            for w in range(block * per_block, (block + 1) * per_block):
                count, total[w] = count + total[w], 0
            odd[pool, block] = count
