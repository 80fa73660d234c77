"""What the plot of faults takes for the truth, against closed forms."""

from io import BytesIO

import numpy as np
import pytest

from driftdem.estimation.estimate import estimate
from driftdem.figures import faults
from driftdem.figures.runs import Run
from driftdem.rates.file import save_rates
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample


def test_planted_faults_are_those_of_the_config(tmp_path):
    experiment = Experiment(
        code="repetition", distance=7, noise_model="circuit", cycles=6, axis="shots", shots=20_000,
        hold=10_000,
        noise={"all": 0.01, "d2": [0.01, {"kind": "step", "amplitude": 0.05, "start": 10_000}]},
        leakage={"d6": {"leak": 0.001, "relax": 0.1}},
        crosstalk={"d4-d7": {"p": 0.002, "pauli": "XX"}},
    )  # fmt: skip
    with pytest.warns(UserWarning, match="does not fit"):
        events = sample(experiment, 0)[0]
        rates = estimate(Drifting(experiment).prior(), events, method="sliding", window=2000)
    save_rates(rates, tmp_path / "rates")
    run = Run("a", {}, experiment, 1, {"e": {}}, {}, {"e": [tmp_path / "rates"]}, {})
    figure, table = faults.draw([run])
    figure.savefig(BytesIO())

    step = table[table.name == table.name[0]]
    assert "d2" in table.name[0]
    assert np.ptp(step.planted) == pytest.approx(0.05, rel=0.05)
    assert np.median(abs(step.recovered / step.planted - 1)) < 0.2
    unstated = table[table.time.isna()].set_index("name")
    assert unstated.planted.to_dict() == pytest.approx(
        {"leakage d6": 0.002, "crosstalk d4-d7": 0.002}
    )
    assert not unstated.recovered.any()
