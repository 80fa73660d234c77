"""The recorded experiments in the data folder. docs/validation.md describes them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from driftdem.events.folder import experiment_folder
from driftdem.events.read import read_events
from driftdem.events.record import Events

_PUBLISHED = "obs_flips_predicted_by_"


class Dataset(NamedTuple):
    name: str  # its path within the data folder
    circuit: stim.Circuit
    events: Events
    flips: np.ndarray
    published: dict[str, np.ndarray]  # the predictions of other decoders, by name


def datasets(data: Path | None, most: int | None = None) -> Iterator[Dataset]:
    """Every folder with a circuit, detection events and the true flips, cut to `most` shots."""
    for path in sorted(data.rglob("obs_flips_actual.*")) if data else ():
        folder = path.parent
        circuit = stim.Circuit.from_file(experiment_folder(folder).circuit)
        record = read_events(folder, circuit)
        events, flips = record.events, np.asarray(record.flips())[:most]
        if most:
            events = Events.from_array(events.block(0, most), events.num_detectors)
        published = {
            file.stem.removeprefix(_PUBLISHED): stim.read_shot_data_file(
                path=file, format="01", num_observables=flips.shape[1]
            )[:most]
            for file in sorted(folder.glob(f"{_PUBLISHED}*.01"))
        }
        yield Dataset(str(folder.relative_to(data or "")), circuit, events, flips, published)
