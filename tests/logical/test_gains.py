import numpy as np
import pytest
import stim

from driftdem import InputError
from driftdem.logical.gains import gains
from driftdem.structure.algebra import attenuation
from driftdem.validation.budget import exact


def vote(a, b, c):
    return exact(stim.DetectorErrorModel(f"error({a}) D0 L0\nerror({b}) D0 D1\nerror({c}) D1"))


def failures(a, b, c):
    """Of the best decoder, which takes the likelier of each pattern and its complement."""
    p, flips = np.array([a, b, c]), np.array([[0, 0, 0], *np.eye(3)], bool)
    chances = [np.where(x, p, 1 - p).prod(axis=1) for x in (flips, ~flips)]
    return np.minimum(*chances).sum()


@pytest.mark.parametrize(
    ("before", "afters"),
    [
        ((0.03, 0.04, 0.05), [(0.0295, 0.04, 0.05), (0.03, 0.004, 0.05), (0.03, 0.04, 0.5)]),
        ((0.03, 0.5, 0.05), [(0.03, 0.02, 0.05), (0.01, 0.5, 0.05)]),
    ],
)
def test_gains_are_the_differences_of_a_closed_form(before, afters):
    now = np.minimum(attenuation(before), 6)
    changes = [np.minimum(attenuation(after), 6) - now for after in afters]
    for after, found in zip(afters, gains(vote(*before), changes, effort=0.03), strict=True):
        truth = failures(*before) - failures(*after)
        assert found["gain"] == pytest.approx(truth, 0.2)
        assert abs(found["gain"] - truth) < found["high"] - found["low"] < 0.5 * abs(truth)
        assert found["rate"] == pytest.approx(failures(*before), 0.1)


def test_changes_must_fit_the_classes():
    assert gains(vote(0.1, 0.1, 0.1), []) == []
    with pytest.raises(InputError, match="each of the 3 classes"):
        gains(vote(0.1, 0.1, 0.1), [[0.1, 0.1]])
