"""The plot of faults: its truth against closed forms, and what is recovered against that."""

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


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_planted_faults_are_those_of_the_config_and_are_recovered(tmp_path):
    experiment = Experiment(
        code="repetition", distance=7, noise_model="circuit", cycles=16, axis="shots", shots=10_000,
        hold=5_000,
        noise={"all": 0.01, "d2": [0.01, {"kind": "step", "amplitude": 0.05, "start": 5_000}]},
        leakage={"d5": {"leak": 0.004, "relax": 0.1}},
        crosstalk={"d3-d7": {"p": 0.008, "pauli": "XX"}},
    )  # fmt: skip
    rates = estimate(Drifting(experiment).prior(), sample(experiment, 0)[0], discover=True)
    save_rates(rates, tmp_path / "rates")
    run = Run("a", {}, experiment, 1, {"e": {}}, {}, {"e": [tmp_path / "rates"]}, {})
    figure, table = faults.draw([run], estimator=None, most=5)
    figure.savefig(BytesIO())

    step = table[table.name == table.name[0]]
    assert "d2" in table.name[0]
    assert np.ptp(step.planted) == pytest.approx(0.05, rel=0.05)
    assert np.median(abs(step.recovered / step.planted - 1)) < 0.2
    unstated = table[table.time.isna()].set_index("name")
    assert unstated.planted[unstated.planted > 0].to_dict() == pytest.approx(
        {"leakage d5": 0.008, "crosstalk d3-d7": 0.008}
    )
    assert unstated.recovered.tolist() == pytest.approx(unstated.planted.tolist(), abs=0.003)
