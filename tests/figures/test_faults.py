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

STEP = {"all": 0.002, "d2": [0.002, {"kind": "step", "amplitude": 0.05, "start": 5000}]}
# Each has the chance 0.008 in a cycle: d5 may leak in any of its four gates.
PLANTED = {
    "crosstalk d4-d7": {
        "code": "repetition",
        "distance": 7,
        "noise_model": "circuit",
        "crosstalk": {"d4-d7": {"p": 0.008, "pauli": "XX"}},
    },
    "leakage d5": {
        "code": "surface",
        "stabilizers": "both",
        "noise_model": "full",
        "leakage": {"d5": {"leak": 0.002, "relax": 0.05}},
    },
}


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
@pytest.mark.parametrize("name", PLANTED)
def test_planted_faults_are_those_of_the_config_and_are_recovered(name, tmp_path):
    experiment = Experiment(
        cycles=16, axis="shots", shots=10_000, hold=5000, noise=STEP, **PLANTED[name]
    )
    rates = estimate(Drifting(experiment).prior(), sample(experiment, 0)[0], discover=True)
    save_rates(rates, tmp_path / "rates")
    run = Run("a", {}, experiment, 1, {"e": {}}, {}, {"e": [tmp_path / "rates"]}, {})
    figure, table = faults.draw([run], estimator=None, most=5)
    figure.savefig(BytesIO())

    step = table[table.name == table.name[0]]
    assert "d2" in table.name[0]
    assert np.ptp(step.planted) == pytest.approx(0.05, rel=0.05)
    assert np.quantile(abs(step.recovered - step.planted), 0.9) < 0.2 * 0.05  # of the step
    unstated = table[table.time.isna()].set_index("name")
    assert unstated.planted[unstated.planted > 0].to_dict() == pytest.approx({name: 0.008})
    assert unstated.recovered.tolist() == pytest.approx(unstated.planted.tolist(), abs=0.002)
