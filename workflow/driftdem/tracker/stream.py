"""The causal estimator as a streaming object."""

import numpy as np
import stim

from driftdem.compat.format1 import stored_structure
from driftdem.correlators.timeline import Chunk, Timeline
from driftdem.errors import InputError, warn, warnings_info
from driftdem.events.rearrange import fitted_to
from driftdem.events.record import Events
from driftdem.files import parquet
from driftdem.files.output import Pathlike
from driftdem.rates.table import Rates
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.model import Structure
from driftdem.structure.stored import to_arrays
from driftdem.structure.writer import DemWriter
from driftdem.tracker.causal import assemble
from driftdem.tracker.filter import Filter

_BLOCK_BYTES = 1 << 24


class Tracker:
    """Follow drifting rates as events arrive, in constant memory.

    `model` is a stim circuit or DEM. With `axis="shots"` the stream is whole shots. With
    `axis="rounds"` it is the detectors of one long run, in order from D0, and may go on for more
    cycles than the model has. How the stream is cut into chunks does not change the result.
    """

    def __init__(self, model: Model | Structure, *, axis: str) -> None:
        structure = model if isinstance(model, Structure) else find_structure(model)
        if axis == "rounds" and len(structure.loops) > 1:
            raise InputError(
                f"the model has {len(structure.loops)} repeating blocks, and a Tracker follows "
                "one over rounds: use estimate(..., causal=True), or the shots axis"
            )
        if axis == "rounds" and structure.order:
            raise InputError(
                "the model's cycles declare their detectors in varying order, which a Tracker "
                "cannot follow over rounds: use estimate(..., causal=True), or the shots axis"
            )
        self._timeline = Timeline(structure, axis)
        self._filter = Filter(self._timeline)
        self._waiting = np.zeros(0, np.uint8)  # bits, or rows of bytes, short of a whole step
        self._received = 0  # detectors, or shots

    @property
    def time(self) -> int:
        """The whole cycles or shots received."""
        if self._timeline.axis == "shots" or not self._received:
            return self._received
        return int(self._timeline.structure.cycle_of(self._received))

    def update(self, events: Events | np.ndarray) -> None:
        """Take in the next shots, as `estimate` takes them, or the next detectors' 0s and 1s."""
        if not isinstance(events, Events) and not np.size(events):
            return
        timeline = self._timeline
        if timeline.axis == "shots":
            record = fitted_to(timeline.structure, events)
            block = max(_BLOCK_BYTES // record.row_bytes, 1)
            for shot in range(0, record.shots, block):
                self._take(record.block(shot, shot + block).ravel(), record.row_bytes)
            self._received += record.shots
            return
        bits = np.asarray(events).ravel()
        if isinstance(events, Events) or (bits.dtype != bool and ((bits != 0) & (bits != 1)).any()):
            raise InputError("on the rounds axis a tracker takes an array of 0s and 1s, unpacked")
        bits = bits.astype(bool, copy=False).view(np.uint8)
        self._take(bits[max(timeline.first_bit - self._received, 0) :], timeline.width)
        self._received += len(bits)

    def rates(self) -> Rates:
        """The present estimate, as constant rates. It warns of a readout that seems broken."""
        state, bounds = self._filter, np.array([0, self._timeline.length(max(self.time, 1))])
        broken = state.monitor.warnings(ever=False)
        warn(*broken)
        info = {"time": self.time, "step": state.step, **(warnings_info(broken) if broken else {})}
        return assemble(state.edges, bounds, state.current(), **info)

    def dem(self) -> stim.DetectorErrorModel:
        """The whole model at the present rates."""
        return DemWriter(self._timeline.structure).dem(self.rates().snapshot())

    def save(self, path: Pathlike) -> None:
        """Write all of the state, for `load`."""
        timeline, state = self._timeline, self._filter
        arrays = {**state.arrays(), "waiting": self._waiting, **to_arrays(timeline.structure)}
        counters = {"received": self._received, "step": state.step, "steps": state.steps}
        table = parquet.table_of({name: np.array([n]) for name, n in counters.items()})
        parquet.write(path, "tracker", table, {"axis": timeline.axis}, arrays)

    @classmethod
    def load(cls, path: Pathlike) -> "Tracker":
        """A tracker that goes on exactly as the saved one would have."""
        table, meta, arrays = parquet.read(path, "tracker")
        (counters,) = table.to_pylist()
        self = cls(stored_structure(arrays, meta.get("structure")), axis=meta["axis"])
        self._waiting, self._received = arrays["waiting"], counters["received"]
        self._filter.restore(arrays, counters["step"], counters["steps"])
        return self

    def _take(self, new: np.ndarray, size: int) -> None:
        """Advance by every whole step in what is waiting, at `size` items a shot or cycle."""
        timeline, state = self._timeline, self._filter
        waiting = np.concatenate([self._waiting, new])
        steps = (len(waiting) // size - timeline.reach) // state.step
        if steps > 0:
            count = steps * state.step
            data, stride = waiting[: (count + timeline.reach) * size], 8 * size
            if timeline.axis == "rounds":
                data, stride = np.packbits(data, bitorder="little"), size
            state.advance(Chunk.of(data[None], 0, stride, 0, count), np.zeros(steps, bool))
            waiting = waiting[count * size :]
        self._waiting = waiting.copy()
