"""Rates and intervals against sinter, and against their stated coverage."""

import numpy as np
import pandas as pd
import pytest
import sinter

from driftdem.decoding.comparison import per_cycle, summarise


def counts(errors, reference_errors, both, shots, paired=True):
    return pd.DataFrame(
        {"model": np.arange(len(errors)).astype(str), "cycles": 10, "observables": 1}
        | {"paired": paired, "is_reference": False, "shots": shots, "errors": errors}
        | {"reference_errors": reference_errors, "both": both}
    )


@pytest.mark.parametrize("observables", [1, 12])
def test_the_rate_per_cycle_is_sinters(observables):
    expected = sinter.shot_error_rate_to_piece_error_rate(0.3, pieces=25, values=observables)
    assert per_cycle(0.3, 25, observables) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("both", "mine", "theirs", "paired"),
    [(0.05, 0.02, 0.01, True), (0.3, 0.03, 0.02, True), (0.02, 0.18, 0.08, False)],
)
def test_intervals_cover_95_in_100(both, mine, theirs, paired):
    shares = [both, mine, theirs, 1 - both - mine - theirs]
    b, m, t, _ = np.random.default_rng(0).multinomial(10_000, shares, 3000).T
    rows = summarise(counts(b + m, b + t, b, 10_000, paired))
    truth = {
        "rate": both + mine,
        "per_cycle": per_cycle(both + mine, 10),
        "ratio": (both + mine) / (both + theirs),
        "delta": per_cycle(both + mine, 10) / per_cycle(both + theirs, 10) - 1,
    }
    for name, value in truth.items():
        covered = (rows[f"{name}_low"] < value) & (value < rows[f"{name}_high"])
        assert covered.mean() == pytest.approx(0.95, abs=0.015), name


def test_no_failures_full_agreement_and_saturation_still_have_intervals():
    rows = summarise(counts([0, 40, 499], [9, 40, 503], [0, 40, 450], 1000))
    assert (rows["delta_high"] - rows["delta_low"] > 0.05).all()
    assert rows["saturated"].tolist() == [False, False, True]


def test_summaries_pool_like_counts():
    rows = counts([30], [20], [15], 1000)
    twice = summarise(pd.concat([summarise(rows)] * 2))
    pd.testing.assert_frame_equal(twice, summarise(counts([60], [40], [30], 2000)))
