import numpy as np
import pytest

from raresim_dist import InputError
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.stopping import Budget
from raresim_dist.statistics.tally import Tally


def status(budget, values, seconds=0.0, **reading):
    verdict = budget.verdict(Tally.of(Sample(np.array(values, float), 1)) + Tally(seconds=seconds), Reading(**reading))
    return verdict and verdict.status


def test_whichever_limit_comes_first():
    noisy = np.random.default_rng(0).exponential(size=2000)  # a relative error of 0.022
    assert status(Budget(0.05, 10**6), noisy) == "done"
    assert status(Budget(0.01, 10**6), noisy) is None
    assert status(Budget(0.01, 2000), noisy) == "exhausted"
    assert status(Budget(None, 2000), noisy) == "done"
    assert status(Budget(0.01, None, 5), noisy, seconds=4.9) is None
    assert status(Budget(0.01, None, 5), noisy, seconds=5.0) == "exhausted"


def test_precision_is_not_believed_on_a_few_replications():
    assert status(Budget(0.05), [1.0, 1.001, 0.999]) is None


def test_precision_is_not_believed_while_one_replication_makes_the_variance():
    assert status(Budget(0.05), [1.0] * 2000 + [60.0]) is None  # it measures 0.029


def test_equal_replications_are_believed_only_in_numbers_or_by_theory():
    assert status(Budget(0.01), [0.5] * 100) is None
    assert status(Budget(0.01), [0.5] * 300) == "done"
    assert status(Budget(0.01), [0.5] * 100, zero_variance=True) == "done"


def test_stopping_waits_for_rare_replications_that_the_estimator_knows_of():
    values = np.random.default_rng(0).exponential(size=2000)
    assert status(Budget(0.05), values, unseen=[(1, 0.1), (5000, 0.0)]) is None
    assert status(Budget(0.05), values, unseen=[(1, 0.1), (1000, 0.001)]) == "done"


def test_a_bias_above_the_target_ends_the_run_as_exhausted():
    assert status(Budget(0.01), np.random.default_rng(0).normal(1, 0.01, 1000), bias=0.02) == "exhausted"


@pytest.mark.parametrize("limits", [{}, {"samples": 0}, {"samples": 2.5}, {"relative_error": "1%"}, {"seconds": -1}])
def test_bad_budgets(limits):
    with pytest.raises(InputError):
        Budget(**limits)
