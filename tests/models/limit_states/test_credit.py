import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.models import credit_portfolio
from tests.support import assert_agrees


def test_equal_loans_with_one_factor_follow_vasicek():
    # Given the factor, defaults are binomial; SciPy integrates over it.
    def tail(z):
        return stats.binom.sf(4, 20, stats.norm.sf((stats.norm.isf(0.05) - 0.6 * z) / 0.8))

    model = credit_portfolio(0.5, obligors=20, probabilities=0.05, losses=0.1, loadings=[0.6])
    assert_agrees(estimate(model, "crude", relative_error=0.01), stats.norm.expect(tail))


def test_the_default_is_the_portfolio_of_the_handbook():
    model = credit_portfolio(40_000)
    assert model.dimension == 1021
    assert model.losses.sum() == pytest.approx(50_500)
    assert model.loadings[:, 0] == pytest.approx(0.8)
    pairs, counts = np.unique(model.loadings[:, 1:], axis=0, return_counts=True)
    assert len(pairs) == 100 and set(counts) == {10}


@pytest.mark.parametrize(("level", "answer"), [(0, 1), (2, 1), (3.5, 0), (3, None)])
def test_levels_outside_the_possible_losses_are_settled(level, answer):
    settled = credit_portfolio(level, probabilities=[0, 0.1, 1], losses=[5, 1, 2]).settled()
    assert (settled and settled.value) == answer


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probabilities": 1.5}, "probabilities: must be at most 1"),
        ({"losses": [1, 2], "obligors": 3}, "losses: has 2 entries"),
        ({"loadings": [0.9, 0.9]}, "loadings: the squares of row 0"),
        ({"losses": "many"}, "losses: must be a number or a list"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        credit_portfolio(1, **arguments)
