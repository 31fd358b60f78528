"""Common random numbers."""

import numpy as np
import pytest
from scipy import stats

import raresim_dist
from raresim_dist.models import LimitState

MODEL = LimitState({"x": stats.norm()}, "x", 1)


def run(folder, **options):
    grid = {"model.level": [1.0, 1.1]}
    return raresim_dist.run("a", MODEL, "crude", grid, samples=20_000, replicates=30, runner="inline", tracking=False,
                            results_dir=folder, **options)  # fmt: skip


def test_batches_give_the_covariance_of_cells_that_share_a_stream(tmp_path):
    rows = run(tmp_path, common_random_numbers="model.level")
    low, high = rows[:30], rows[30:]
    assert low["stream"].tolist() == high["stream"].tolist() and low["stream"].nunique() == 30
    products = [np.dot(a["residuals"], b["residuals"]) for a, b in zip(low["pairing"], high["pairing"], strict=True)]
    p = stats.norm.sf(1.0)  # nested events have the relative covariance (1 − p)/(n p), with p that of the larger
    assert np.mean(products) == pytest.approx((1 - p) / p / 20_000, rel=0.25)  # it is good to about 7%
    assert (low["estimate"].values > high["estimate"].values).all()


def test_without_the_option_every_cell_has_its_own_stream(tmp_path):
    rows = run(tmp_path)
    assert rows["stream"].nunique() == 60 and rows["pairing"].isna().all()


def test_an_unknown_key_is_refused(tmp_path):
    with pytest.raises(raresim_dist.InputError, match=r"did you mean model\.level"):
        run(tmp_path, common_random_numbers="model.levl")
