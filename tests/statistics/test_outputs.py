"""Several outputs of a cell, and results that are smooth functions of several means."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest

import raresim_dist
from raresim_dist import estimate
from raresim_dist.estimators import Estimator, Output, Plan, Reading, Sample
from raresim_dist.models import Model
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.outputs import correlation_of
from raresim_dist.statistics.tally import Tally
from tests.support import assert_agrees


@dataclass(frozen=True)
class Exponential(Model):
    mean: float = 2.0
    is_probability = False


@dataclass(frozen=True)
class Variance(Estimator):
    """The variance of an exponential from its first two moments, with a few other results beside it."""

    log_scale: float = 0.0

    def prepare(self, model, rng):
        return Plan(reading=Reading(formula="square - values**2", outputs={"log_mean": "log(values)"}))

    def sample(self, model, plan, rng, n):
        x = model.mean * rng.standard_exponential(n)
        outputs = {"square": Output(x * x, 2 * self.log_scale), "far": x > 30 * model.mean}
        return Sample(x, n, self.log_scale, outputs=outputs)


@pytest.mark.parametrize("log_scale", [0.0, -340.0])
def test_a_formula_has_the_error_of_the_delta_method(log_scale):
    result = estimate(Exponential(), Variance(log_scale), samples=400_000)
    assert_agrees(result, 4 * math.exp(2 * log_scale))
    assert result.relative_error == pytest.approx(math.sqrt(8 / 400_000), rel=0.05)  # the fourth moment is 9 σ⁴
    assert_agrees({"status": "done", "reason": None, **result.outputs["square"]}, 8 * math.exp(2 * log_scale))
    assert result.outputs["log_mean"]["std_error"] == pytest.approx(400_000**-0.5, rel=0.02)
    assert result.correlation["square"]["log_mean"] == pytest.approx(4 / math.sqrt(20), rel=0.01)  # of X² and X
    assert result.outputs["far"] == {"estimate": 0.0, "std_error": None, "ci_low": None, "ci_high": None}


def test_the_intervals_of_a_formula_cover():
    results = [estimate(Exponential(), Variance(), relative_error=0.03, replicate=i) for i in range(200)]
    assert 180 <= sum(result.ci_low <= 4 <= result.ci_high for result in results) <= 198


def test_covariances_merge_and_are_stored():
    x = np.random.default_rng(1).normal(size=(3, 1000)) * [[1], [1e-150], [5]]
    x[2] += x[0]
    x[1, :400] = 0

    def tally(part):
        return Tally.of(Sample(part[0], 1, outputs={"a": part[1], "b": part[2]}))

    merged = Tally() + tally(x[:, :400]) + tally(x[:, 400:401]) + tally(x[:, 401:])
    found = correlation_of(Tally.from_data(json.loads(json.dumps(merged.to_data()))), Reading())
    wanted = np.corrcoef(x * [[1], [1e150], [1]])
    assert np.array([list(row.values()) for row in found.values()]) == pytest.approx(wanted, rel=1e-9)


def test_a_ratio_is_the_same_as_its_formula():
    top, bottom = np.random.default_rng(2).exponential(size=(2, 500))
    tally = Tally.of(Sample(top + bottom, 1, -600, bottom, -100))
    plain, written = estimate_of(tally, Reading()), estimate_of(tally, Reading(formula="values / denominators"))
    assert written.plain(written.mean) == pytest.approx(plain.plain(plain.mean), rel=1e-14)
    assert written.relative_error == pytest.approx(plain.relative_error, rel=1e-12)


def test_outputs_that_are_not_joint_keep_no_covariance():
    tally = Tally.of(Sample(np.arange(9.0), 1, outputs={"a": np.arange(9.0)}, joint=False))
    assert (tally + tally).cross is None and correlation_of(tally, Reading()) == {}
    with pytest.raises(ValueError, match=r"Sample\.joint"):
        estimate_of(tally, Reading(formula="values - a"))


@pytest.mark.parametrize("formula", ["__import__('os')", "a.b", "2", "a +"])
def test_a_formula_is_only_arithmetic_of_means(formula):
    with pytest.raises(ValueError, match="formula"):
        Reading(formula=formula)


def test_outputs_are_stored_resumed_and_paired(tmp_path):
    def run(name, samples):
        grid, options = {"model.mean": [2, 2.1]}, {"runner": "inline", "tracking": False, "results_dir": tmp_path}
        return raresim_dist.run(
            name, Exponential(), Variance(), grid, samples=samples, common_random_numbers="model.mean", **options
        )

    run("resumed", 30_000)
    resumed, whole = run("resumed", 100_000), run("whole", 100_000)
    assert resumed["outputs"].tolist() == whole["outputs"].tolist()
    first, second = (pairing["residuals"] for pairing in whole["pairing"])
    assert first == pytest.approx(second, abs=1e-12)  # one cell is a multiple of the other
    assert math.hypot(*first) == pytest.approx(whole["relative_error"][0], rel=0.4)  # 32 batches tell it to 13%
