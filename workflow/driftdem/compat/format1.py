"""Files of format version 1: their structure as JSON, and the counts in their stores."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from driftdem.correlators.counts import Counts, shortest
from driftdem.correlators.detections import DetectionCounts
from driftdem.files import parquet
from driftdem.files.output import Pathlike
from driftdem.structure.model import Component, ErrorClass, Instruction, Loop, Structure
from driftdem.structure.sites import with_sites
from driftdem.structure.stored import from_stored


def stored_structure(arrays: Mapping[str, np.ndarray], text: str | None) -> Structure:
    """The structure in a file's arrays or, if it is of version 1, in its JSON `text`."""
    return from_stored(arrays) if text is None else _from_json(json.loads(text))


def _from_json(fields: dict) -> Structure:
    """It has one loop at most, and no sites: they followed from the coordinates alone."""
    classes = (
        ErrorClass(
            tuple(detectors),
            prior,
            tuple(
                Instruction(tuple(Component(tuple(ds), obs) for ds, obs in components), share)
                for components, share in instructions
            ),
            repeats,
        )
        for detectors, prior, instructions, repeats in fields["classes"]
    )
    s = Structure(
        tuple(classes),
        fields["num_detectors"],
        fields["num_observables"],
        coordinates=tuple(map(tuple, fields["coordinates"])),
        silent=tuple(map(tuple, fields["silent"])),
    )
    loop = Loop(fields["origin"], fields["width"], fields["repeats"], tuple(fields["step"]))
    return with_sites(replace(s, loops=(loop,))) if loop.width else s


def load_counts(path: Pathlike) -> Counts:
    table, meta, arrays = parquet.read(path, "counts")
    own, samples = meta["counts"], arrays["samples"]
    structure = stored_structure(arrays, own.get("structure"))
    ends = None
    if (batches := arrays.get("ends.samples")) is not None:
        ends = Counts(
            shortest(structure)[0], "shots", 1, int(batches.sum()), batches, arrays["ends.odd"]
        )
    odd = np.reshape(parquet.column(table, "odd"), (len(samples), -1))
    activity = DetectionCounts.from_arrays(arrays)
    return Counts(structure, own["axis"], own["bin"], own["shots"], samples, odd, activity, ends)
