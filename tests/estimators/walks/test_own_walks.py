"""A user's own subclass of `Walk` is served as ours are."""

from dataclasses import dataclass

import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.models import Increment, Walk

ESTIMATORS = ["crude", "siegmund", "filtered"]


@dataclass(frozen=True)
class Gambler(Walk):
    """Stakes of 0.1, whose sums miss both barriers by rounding."""

    level: float = 0.8
    step = Increment({"dist": "empirical", "values": [-0.1, -0.1, -0.1, 0.1, 0.1]})
    floor = -0.8


@dataclass(frozen=True)
class Reserve(Walk):
    level: float
    premium: float = 2.0
    floor: float = -3.0

    @property
    def step(self):
        return Increment(stats.expon(), stats.expon(scale=self.premium))


def agrees(result, expected):
    return abs(result.estimate - expected) < 4 * result.std_error < 0.2 * expected


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_walk_on_a_lattice_has_the_gamblers_ruin_probability(estimator):
    assert agrees(estimate(Gambler(), estimator, samples=40_000), 1 / (1 + 1.5**8))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_exact_answer_allows_for_the_floor(estimator):
    assert agrees(estimate(Reserve(4), estimator, samples=20_000), Reserve(4).exact())


@pytest.mark.parametrize("estimator", ["crude", "filtered"])
def test_a_walk_with_a_floor_needs_no_drift(estimator):
    """Both overshoots have the mean 1, so by optional stopping 5p = 4(1 − p)."""
    assert agrees(estimate(Reserve(4, premium=1), estimator, samples=5000), 4 / 9)


def test_a_walk_with_neither_floor_nor_drift_gets_there():
    assert estimate(Reserve(4, premium=1, floor=-float("inf")), "crude").estimate == 1


@pytest.mark.parametrize(("model", "key"), [(Reserve(-1), "level"), (Reserve(4, floor=1), "floor"), (Walk(), "step")])
def test_a_walk_that_makes_no_sense_is_refused(model, key):
    with pytest.raises(InputError, match=key):
        estimate(model, "crude", samples=10)
