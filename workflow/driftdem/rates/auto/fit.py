"""The `auto` method. docs/auto.md explains it."""

import numpy as np

from driftdem.correlators.activity import measure_activity
from driftdem.correlators.counts import count_ends
from driftdem.correlators.frames import Frames
from driftdem.events.record import Events
from driftdem.rates.auto.edges import Estimate, fit_edges
from driftdem.rates.shapes.significance import LEVEL, p_values, standardise
from driftdem.rates.table import Rates
from driftdem.rates.tracker.assemble import assemble, moving_rows
from driftdem.rates.tracker.carriers import Carriers
from driftdem.rates.tracker.hyperedges import fit_mechanisms
from driftdem.structure.model import Structure

_MOST_CELLS = 1 << 23  # mechanisms times bins
_SAME = 0.5  # standard errors by which a row of rates must move to be kept


def auto(structure: Structure, events: Events, axis: str) -> Rates:
    """Estimate with nothing to tune: a static model unless the events show drift."""
    frames = Frames(structure, axis)
    activity = measure_activity(frames, events)
    p_value = float(p_values(standardise(activity, axis)).min())
    carriers = Carriers.of(frames, activity)
    length = frames.length(events.shots)
    edges = frames.edges(events.shots, _bin(carriers, length) if p_value < LEVEL else length)
    found = fit_edges(carriers, events, edges)
    if not carriers.complete:
        found = fit_mechanisms(carriers, events, edges, found)
    if axis == "shots":
        rows, sizes = moving_rows(found, _SAME), np.diff(edges)
        edges = np.append(edges[rows], length)
        found = Estimate(
            *(np.add.reduceat(x * sizes, rows, axis=1) / np.diff(edges) for x in found)
        )
    info = {"shots": events.shots, "p_value": p_value}
    return assemble(
        carriers,
        edges,
        found,
        info,
        activity,
        count_ends(structure, events) if axis == "rounds" else None,
    )


def _bin(carriers: Carriers, length: int) -> int:
    """Fine bins where series are few or the record is long, within a bound on the table."""
    wanted = max(min(max(2**16 // (carriers.kinds.max() + 1), 1024), 2048), length // 1024)
    bins = max(min(wanted, _MOST_CELLS // carriers.incidence.shape[1], 2**14), 64)
    return int(-(-length // bins))
