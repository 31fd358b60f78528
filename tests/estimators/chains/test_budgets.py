"""`work` is a cap while chain estimators prepare, and cutting kernels into slices changes no result."""

import pytest

from raresim_dist import estimate, meter
from raresim_dist.estimators import Filtered, HTransform, PerronTilt, RepeatedRejection, StochasticApproximation
from raresim_dist.models import MeanTime, Reach, Survive, TimeAverage
from raresim_dist.models.chains import slices
from raresim_dist.registry import ESTIMATORS
from raresim_dist.streams import Rng
from raresim_dist.streams.lanes import LANES
from tests.models.chains.examples import birth_death, tandem
from tests.models.chains.own import Gambler

EMPTY = {"a": 0, "b": 0}
OVERFLOW = Reach(tandem(8), EMPTY, "a + b >= 8", "a + b == 0")
RUIN = Reach(birth_death(0.3, 0.7, 20), 10, 20, 0, importance="n")
BUSY = Survive(birth_death(0.3, 0.7, 20), 1, "n > 0", 40)
CROWDED = TimeAverage(birth_death(0.3, 0.7, 5), 0, "n", 3, 20)
CASES = [
    ("crude", MeanTime(birth_death(0.3, 0.7, 6), 0, 6)),
    ("filtered", OVERFLOW),
    ("h_transform", OVERFLOW),
    ("h_transform", BUSY),
    ("h_transform", Reach(birth_death(0.3, 0.7, 20), 0, 20, time=30)),
    ("h_transform", MeanTime(birth_death(0.3, 0.7, 20), 3, 20)),
    ("cottrell", RUIN),
    ("reverse_time", OVERFLOW),
    ("repeated_rejection", BUSY),
    ("repeated_rejection", Survive(Gambler(), 1, "n > 0", 5)),
    ("fixed_effort", OVERFLOW),
    ("fixed_splitting", RUIN),
    ("adaptive_splitting", RUIN),
    ("perron_tilt", CROWDED),
    ("stochastic_approximation", CROWDED),
]


def made(name):
    return StochasticApproximation(learning_steps=10**5) if name.startswith("stoch") else ESTIMATORS[name].load()()


@pytest.mark.parametrize(("name", "model"), CASES)
def test_the_meter_sees_all_the_work_of_a_plan_and_stops_it(name, model):
    with meter.metering(whole := meter.Meter()):
        plan = made(name).prepare(model, Rng())
    assert whole.work == pytest.approx(plan.work, rel=0.01)
    result = estimate(model, made(name), work=(cap := int(plan.work / 3)))
    assert result.status == "exhausted"
    assert result.work <= cap + LANES


@pytest.mark.parametrize(
    ("estimator", "model"),
    [(HTransform(), CASES[4][1]), (HTransform(), BUSY), (RepeatedRejection(), BUSY), (Filtered(), OVERFLOW)]
    + [(estimator, CROWDED) for estimator in (PerronTilt(), StochasticApproximation(learning_steps=10**4))],
)
def test_slices_change_no_bit(estimator, model, monkeypatch):
    def bits():
        result = estimate(model, estimator, samples=300)
        return result.estimate, result.std_error, result.work, result.exact

    before = bits()
    monkeypatch.setattr(slices, "_SLICE_SECONDS", 1e-6)
    assert bits() == before
