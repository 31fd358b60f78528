import numpy as np
import pytest

from raresim_dist.statistics.diagnostics import believed_error, diagnostics_of, doubts_about
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Rng


def tally_of(values, pieces=7, log_scale=-600.0):
    return sum((Tally.of(Sample(part, len(part), log_scale)) for part in np.array_split(values, pieces)), Tally())


def test_merged_diagnostics_are_those_of_the_whole_sample():
    values = np.exp(Rng(1).standard_exponential(5000) / 3) * (Rng(2).random(5000) < 0.5)
    top, deviations = np.sort(values)[::-1], values - values.mean()
    assert diagnostics_of(tally_of(values), Reading()) == pytest.approx(
        {
            "nonzero": np.count_nonzero(values),
            "effective_samples": values.sum() ** 2 / (values @ values),
            "largest_share": top[0] / values.sum(),
            "tail_index": 62 / np.log(top[:63] / top[63]).sum(),
            "variance_of_variance": (deviations**4).sum() / (deviations @ deviations) ** 2 - 1 / 5000,
        }
    )


@pytest.mark.parametrize(("index", "least", "most"), [(1.2, 38, 40), (1.5, 34, 40), (6.0, 0, 2)])
def test_pareto_weights_with_no_variance_are_doubted(index, least, most):
    samples = (np.exp(Rng(seed).standard_exponential(20_000) / index) for seed in range(40))
    assert least <= sum(bool(doubts_about(tally_of(values), Reading())) for values in samples) <= most


def test_two_sizes_of_weight_are_no_power_tail():
    assert not doubts_about(tally_of(np.repeat([1.0, 1e-3], [40, 5000])), Reading())


@pytest.mark.parametrize(
    ("reading", "error"),
    [
        (Reading(unseen=[(10, 0.5), (100, 0.2), (1e4, 0)]), 0.2),
        (Reading(least_variance=4), 0.1),
        (Reading(leverage=8), 0.02),
    ],
)
def test_what_an_estimator_knows_enters_the_error(reading, error):
    tally = tally_of(np.ones(400), log_scale=0.0)
    assert estimate_of(tally, reading).relative_error == pytest.approx(error)
    assert believed_error(tally, reading) >= error
