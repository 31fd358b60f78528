import numpy as np
import pytest
from scipy import stats

from raresim_dist.distributions.two_sided import TwoSided
from raresim_dist.streams import Rng


@pytest.mark.filterwarnings("ignore:overflow")  # in the branch that SciPy does not take
@pytest.mark.parametrize(("up", "down"), [(2.0, 0.5), (1.0, 1.0), (2e-5, 1.0), (1.0, 2e-5)])
def test_it_is_scipys_asymmetric_laplace_in_the_middle_and_in_both_tails(up, down):
    law = stats.laplace_asymmetric(np.sqrt(down / up), loc=3, scale=np.sqrt(up * down))
    values = TwoSided(up, down, 3).sample(Rng(7), 8_000_001)
    assert stats.kstest(values[:100_000], law.cdf).pvalue > 1e-3
    for tail in (law.sf(values[values > law.isf(2e-4)]), law.cdf(values[values < law.ppf(2e-4)])):
        assert abs(len(tail) - 1600) < 4.5 * 40  # a third of these were drawn again, finely
        assert stats.kstest(tail / 2e-4, "uniform").pvalue > 1e-3
