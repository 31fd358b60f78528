"""A function of `rng` as a model."""

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, black_box, estimate
from raresim_dist.models import Simulation
from raresim_dist.streams import Rng
from tests.support import assert_agrees


def three_waits(rng, level):
    return rng.exponential(2.0) + rng.standard_exponential(2).sum() * 2 > level


def through_scipy(rng):
    return stats.gamma(3).rvs(random_state=rng) * rng.choice([1, 3])


def test_a_truth_gives_a_probability_and_compiling_changes_no_number():
    model = Simulation(three_waits, level=15)
    result = estimate(model, "crude", relative_error=0.02)
    assert model.compiles
    assert_agrees(result, stats.gamma(3, scale=2).sf(15))
    assert model.compiled(Rng(5), 500).tolist() == model.interpreted(Rng(5), 500)[0].tolist()


def test_no_hits_give_an_exact_bound():
    result = estimate(Simulation(three_waits, level=500), "crude", samples=1000)
    assert (result.estimate, result.ci_high) == (0, pytest.approx(1 - 0.025**0.001))


def test_rng_drives_scipy_and_a_bare_function_is_a_model():
    assert_agrees(estimate(through_scipy, relative_error=0.03), 6.0)


def test_randomness_from_elsewhere_is_pointed_out():
    result = estimate(black_box()(lambda rng: np.random.default_rng().random()), "crude", samples=50)
    assert "drew nothing from rng" in result.warnings[-1]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng: "yes", "returned 'yes'"),
        (lambda rng: rng.random(2), "must return a number"),
        (lambda rng: np.nan, "returned nan"),
        (lambda rng: rng.random() > 0.99 and 0.5, "True or False at first"),
    ],
)
def test_a_bad_return_value_is_named(function, message):
    with pytest.raises(InputError, match=message):
        estimate(black_box()(function), "crude", samples=5000)


def test_parameters_are_checked():
    with pytest.raises(InputError, match=r"levle: .*did you mean level"):
        Simulation(three_waits, levle=3)
    with pytest.raises(InputError, match="missing a required argument: 'level'"):
        Simulation(three_waits)
