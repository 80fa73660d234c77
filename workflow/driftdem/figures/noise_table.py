"""Tables I and II: the level, amplitude and period of each qubit's and gate's noise."""

import pandas as pd

from driftdem.errors import InputError
from driftdem.figures.runs import Run
from driftdem.simulate.signals.spec import Constant, Sine


def draw(runs: list[Run]) -> pd.DataFrame:
    """A row for each sinusoid in the `noise` of one scenario, before any `scale`."""
    experiment = runs[0].experiment
    if experiment is None:
        raise InputError(f"scenario {runs[0].scenario} is recorded, so its noise is unknown")
    rows = [
        {
            "qubit or gate": name,
            "g0": sum(term.value for term in signal if isinstance(term, Constant)),
            "g1": sine.amplitude,
            "period (cycles)": f"{sine.period:g}",
        }
        for name, signal in experiment.noise.items()
        for sine in signal
        if isinstance(sine, Sine)
    ]
    return pd.DataFrame(rows)
