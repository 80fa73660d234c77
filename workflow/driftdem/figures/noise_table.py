"""Tables I and II: the level, amplitude and period of each qubit's and gate's noise."""

import pandas as pd

from driftdem.figures.runs import Run
from driftdem.simulate.signals.spec import Constant, Sine


def draw(runs: list[Run]) -> pd.DataFrame:
    experiment = runs[0].experiment
    assert experiment is not None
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
