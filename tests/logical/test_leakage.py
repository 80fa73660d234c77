from dataclasses import replace

import numpy as np
import pytest

from driftdem import predict
from driftdem.leakage.sampler import LeakSampler
from driftdem.leakage.steps import find_steps
from driftdem.logical.budget import budget
from driftdem.rates.leakage import Leakage
from driftdem.simulate.library import memory
from driftdem.validation.budget import exact


def leaky(rates, rate):
    """Each qubit leaks at `rate[qubit]` a cycle, for three cycles or until it is reset."""
    qubits = find_steps(rates.structure).qubits
    leaks = np.array([rate.get(q, 0.0) for q in qubits.tolist()])
    parameters = np.array([[x, -np.log(3), 0, 0, 1, 1, 0, 1] for x in leaks])
    ones, none = np.ones(len(rates.structure.classes)), 0 * leaks
    stated = parameters, 0 * parameters, np.diag(none), none + 3, none, 0.0
    course = np.array([0, 1]), leaks[None], none[None]
    return replace(rates, leakage=Leakage(qubits, *stated, *course, ones, 0 * ones, ones))


@pytest.mark.parametrize("rounds", [5, 40])
def test_leakage_has_the_rate_and_the_shares_that_whole_shots_show(rounds):
    """Forty rounds are cut, so leaks are wrapped round the periodic block."""
    circuit, shots = memory(3, rounds, 0.002), 1_200_000 // rounds
    rates = leaky(exact(circuit), {10: 0.01, 15: 0.002})
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    more, flipped, leaks = LeakSampler(rates).sample(shots, np.random.default_rng(1))
    failed = (predict(exact(circuit), events ^ more) != flips ^ flipped)[:, 0]

    result = budget(rates, effort=0.1)
    assert result["logical_error_rate"] == pytest.approx(failed.mean(), 0.06)
    counts = leaks.sum(axis=1)
    elasticity = counts[failed].mean() - counts.mean()
    share = next(row["share"] for row in result["kinds"] if row["kind"] == "leakage")
    assert share * result["elasticity"] == pytest.approx(elasticity, 0.15)
    assert [row["qubits"] for row in result["leakage"][:2]] == [[10], [15]]
    assert sum(row["share"] for row in result["leakage"]) == pytest.approx(share)
    assert sum(row["share"] for row in result["sources"]) == pytest.approx(1 - share)
