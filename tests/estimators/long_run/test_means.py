"""`batch_means` and `regenerative`. Expected values are closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from raresim_dist import estimate
from raresim_dist.errors import InputError
from raresim_dist.estimators import Auto, BatchMeans, Estimator, Plan, Reading, Regenerative, Restart, Sample
from raresim_dist.estimators.revisions import revisions
from raresim_dist.meter import BudgetSpent
from raresim_dist.models import JumpChain, LongRun, MeanTime, Reach, Recurrence
from raresim_dist.streams import Rng
from tests.estimators.long_run.chains import EMPTY, NORMAL, Walk, diffusion, lindley, queue
from tests.support import assert_agrees, relative_variance

BOTH = ["batch_means", "regenerative"]
SHORT = 10**6  # steps of a pilot


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(
    ("model", "value"),
    [
        (LongRun(queue(2 / 3), "n", EMPTY), 2),
        (LongRun(queue(2 / 3, top=60), "n"), 2),
        (LongRun(lindley(), "x", {"x": 0}), 0.5),
        (LongRun(Walk(), "x", 0), 0.5),
    ],
    ids=["rates", "matrix", "recurrence", "python"],
)
def test_means_on_every_kind_of_chain(name, model, value):
    result = estimate(model, name, relative_error=0.02)
    assert_agrees(result, value)
    assert not result.warnings and not result.solved


def test_the_variance_is_that_of_theory():
    """For M/M/1 the time average has the asymptotic variance 2ρ(1 + ρ)/(1 − ρ)⁴ = 24, and a cycle lasts 4."""
    model = LongRun(queue(top=60), "n")
    runs, cycles = estimate(model, BatchMeans(length=2000), samples=400), estimate(model, "regenerative", samples=300)
    assert relative_variance(runs) == pytest.approx(24 / 2000, rel=0.35)
    assert relative_variance(cycles) * cycles.extra["cycles"] == pytest.approx(24 / 4, rel=0.35)


def test_crude_is_batch_means_and_the_yardstick():
    result = estimate(LongRun(queue(top=60), "n"), "crude", relative_error=0.01)
    assert_agrees(result, 1)
    assert result.extra["length"] > result.extra["warm_up"] > 0
    assert 0.2 < estimate(LongRun(queue(top=60), "n"), "regenerative", samples=300).step_speedup < 2


@pytest.mark.parametrize("name", BOTH)
def test_a_far_start_is_forgotten(name):
    assert_agrees(estimate(LongRun(queue(), "n", {"n": 1000, "m": 0}), name, relative_error=0.02), 1)


def test_too_short_a_warm_up_is_in_the_interval():
    result = estimate(LongRun(diffusion(), "x", {"x": 1000}), BatchMeans(warm_up=0, length=1000), samples=100)
    assert result.estimate == pytest.approx(10, rel=0.02) and result.std_error == pytest.approx(10, rel=0.1)


def test_a_period_gives_no_bias():
    assert_agrees(estimate(LongRun(np.roll(np.eye(7), 1, axis=1), "state"), BatchMeans(length=10), samples=2000), 3)


def test_closed_classes_of_a_matrix_are_weighted():
    """The second class is ten times as fast, which must not make it count more."""
    rates = [[-5, 1, 0, 4, 0], [0, -1, 1, 0, 0], [0, 3, -3, 0, 0], [0, 0, 0, -20, 20], [0, 0, 0, 20, -20]]
    model = LongRun(rates, "state", 0)
    assert_agrees(estimate(model, BatchMeans(warm_up=10, length=20), samples=2000), 0.2 * 1.25 + 0.8 * 3.5)
    with pytest.raises(InputError, match="several closed classes"):
        estimate(model, "regenerative")


def test_runs_that_come_to_rest_are_weighted_without_a_matrix():
    class Ruin(Walk):
        def next_states(self, states, rng):
            return states + rng.choice([-1, 1], states.shape)

        def holding_rates(self, states):
            return (states > 0) & (states < 4)

    assert_agrees(estimate(LongRun(Ruin(), "x", 1), "batch_means", relative_error=0.05), 1)


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(
    "model",
    [
        LongRun(queue(1.2), "n", EMPTY),
        LongRun(queue(1.2, top=10**9), "n > 0", EMPTY),
        LongRun(diffusion(pull=0.1), "x", {"x": 0}),
    ],
    ids=["overloaded", "busy", "explosive"],
)
def test_a_transient_chain_has_no_steady_state(name, model):
    with pytest.raises(InputError, match="no steady state"):
        estimate(model, name, pilot=SHORT)


@pytest.mark.parametrize("model", [LongRun(queue(1), "n", EMPTY), LongRun(diffusion(pull=0), "x", {"x": 0})])
def test_a_null_recurrent_chain_gets_no_tight_interval(model):
    """Its growth is random, and in a few pilots it looks like runs that merely keep apart."""
    refusals = []
    for replicate in range(4):
        try:
            result = estimate(model, BatchMeans(pilot=SHORT // 4), samples=30, replicate=replicate)
            assert result.warning_codes[:1] == ["slow_mixing"] and result.relative_error > 0.3
        except InputError as error:
            refusals.append(str(error))
    assert refusals and all("no steady state" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (LongRun(diffusion(0.1, 0.1, 0.03), "x + 1", {"x": 1}), 1),
        (LongRun(queue(0.3, other=0.7, there=1e-12, back=1e-12), "n", EMPTY), (3 / 7 + 7 / 3) / 2),
        (LongRun(queue(0.3, other=0.7, there=1e-12, back=1e-12, top=60), "n"), (3 / 7 + 7 / 3) / 2),
    ],
    ids=["many steps", "one step", "matrix"],
)
def test_a_mode_behind_a_barrier_is_found(model, value):
    result = estimate(model, BatchMeans(pilot=SHORT), samples=30)
    assert "slow_mixing" in result.warning_codes
    assert result.ci_low < value < result.ci_high
    with pytest.raises(InputError, match=r"may outlast all others|no single state"):
        estimate(model, Regenerative(pilot=SHORT), samples=30)


def test_one_rare_step_into_a_long_stay_is_not_overlooked():
    """The chain spends 10/11 of its time in the mode that no run meets, and takes no steps there."""
    model = LongRun(queue(0.3, other=0, service=0, there=1e-12, back=1e-13), "n + 100 * m", EMPTY)
    result = estimate(model, Auto([Regenerative(pilot=SHORT), BatchMeans(pilot=SHORT)]), samples=30)
    assert result.ci_high > 91 and "slow_mixing" in result.warning_codes
    assert "may outlast all others" in result.extra["race"]["Regenerative"]["dropped"]


def test_even_a_few_replications_hold_the_rare_long_cycles():
    model = LongRun(queue(0.3, other=0.7, there=1e-3, back=1e-3), "n", EMPTY)
    assert_agrees(estimate(model, "regenerative", samples=8), (3 / 7 + 7 / 3) / 2)


def test_runs_are_lengthened_for_a_mode_that_the_pilot_misses():
    model = LongRun(queue(0.3, other=0.7, there=1e-9, back=2e-5), "n", EMPTY)
    plain = LongRun(queue(0.3, other=0.7), "n", EMPTY)
    longer = BatchMeans(pilot=10**10, max_steps=10**10)
    slow, quick = (longer.prepare(one, Rng())["length"] for one in (model, plain))
    assert slow > 3 * quick


def test_a_counter_is_pointed_out_and_does_no_harm():
    chain = Recurrence(NORMAL, {"x": "z", "count": "count + (z > 0)"})
    result = estimate(LongRun(chain, "x > 0", {"x": 0, "count": 0}), "batch_means", samples=50)
    assert_agrees(result, 0.5)
    assert result.warning_codes == ["no_steady_state"] and "count" in result.warnings[0]


def test_noise_with_a_power_tail_is_pointed_out():
    model = LongRun(lindley({"dist": "lomax", "c": 3, "scale": 0.5}), "x", {"x": 0})
    assert "heavy_tailed_noise" in estimate(model, "regenerative", samples=2).warning_codes


def test_a_chain_with_no_atom_is_left_to_batch_means():
    model = LongRun(diffusion(), "x * x", {"x": 0})
    with pytest.raises(InputError, match="no single state recurs often enough"):
        estimate(model, "regenerative")
    assert_agrees(estimate(model, Auto(BOTH), relative_error=0.01), 1 / 0.19)


@pytest.mark.parametrize("name", BOTH)
def test_work_is_a_cap_in_preparing(name):
    result = estimate(LongRun(queue(1), "n", EMPTY), name, work=50_000)
    assert result.status == "exhausted" and result.work <= 50_100


@dataclass(frozen=True)
class Told(Estimator):
    """An inner estimator whose replications are uniform around a mean that it is told."""

    mean: float
    doubt: float = 0.0
    revision = 3

    def prepare(self, model, rng):
        if self.mean < 0:
            spent = BudgetSpent("work")
            spent.best = "an estimate of the term"
            raise spent
        reading = Reading(bias=self.doubt, unseen=[(0, self.doubt * self.mean)])
        return Plan({"of": type(model).__name__}, reading=reading, warnings=["told"], extra={"start": model.start})

    def sample(self, model, plan, rng, n):
        assert plan["of"] == type(model).__name__
        return Sample(2 * rng.random(n), n, math.log(self.mean), counts={"calls": n})


def test_a_rare_probability_is_the_inner_term_over_the_length_of_a_cycle():
    """A cycle from the empty queue lasts 4, and spends 4 × 2⁻⁹⁰⁰ at or above 900."""
    result = estimate(LongRun(queue(), "n >= 900", EMPTY), Regenerative(Told(4 * 2.0**-900)), samples=20_000)
    assert_agrees(result, 2.0**-900)
    assert result.warnings == ["told"] and result.extra["inner"] == {"start": EMPTY, "calls": 20_000}


def test_what_the_inner_estimator_knows_of_its_error_is_carried_over():
    result = estimate(MeanTime(queue(), EMPTY, "n >= 900"), Regenerative(Told(1e-200, doubt=0.1)), samples=2e5)
    assert result.estimate == pytest.approx(4e200, rel=0.02) and result.relative_error > 0.1 * math.sqrt(2) * 0.9


def test_an_inner_estimate_is_never_passed_off_as_the_answer():
    result = estimate(LongRun(queue(), "n >= 900", EMPTY), Regenerative(Told(-1)), work=1e9)
    assert (result.status, result.estimate) == ("exhausted", None)


def test_inner_revisions_are_part_of_the_key():
    for model in (LongRun(queue(top=9), "n"), MeanTime(queue(), EMPTY, "n >= 900")):
        assert revisions(Auto([Regenerative(Auto([Told(1)]))]), model)["Told"] == 3


@pytest.mark.parametrize("top", [None, 12], ids=["rates", "matrix"])
@pytest.mark.parametrize("start", [0, 9])
def test_mean_time_with_a_lead(top, start):
    """From n to n + 1 takes (ρ^−(n+1) − 1)/(1 − ρ). From 9 a sixteenth of the paths never come back to the bottom."""
    model = MeanTime(queue(0.4, top=top), {"n": start, "m": 0}, "n >= 12")
    result = estimate(model, Regenerative("h_transform"), relative_error=0.008)
    assert_agrees(result, sum((0.4 ** -(n + 1) - 1) / 0.6 for n in range(start, 12)))


def test_mean_time_of_a_recurrence_by_splitting():
    """A cycle takes 2 steps, and passes 12 with the chance 1/(4 e¹² − 1), since exp(walk) is a martingale."""

    @dataclass(frozen=True)
    class Guided(Estimator):
        def prepare(self, model, rng):
            return Auto(["restart"]).prepare(self._with_importance(model), rng)

        def sample(self, model, plan, rng, n):
            return Auto(["restart"]).sample(plan.derived("model", lambda: self._with_importance(model)), plan, rng, n)

        def _with_importance(self, model):
            return Reach(model.chain, model.start, model.target, model.avoid, importance="x")

    result = estimate(MeanTime(lindley(), {"x": 0}, "x > 12"), Regenerative(Guided()), relative_error=0.05)
    assert_agrees(result, 2 * (4 * math.exp(12) - 1), value_relative_error=1e-4)


def test_a_mean_time_with_a_way_never_to_end_is_refused():
    model = MeanTime(queue(other=0, there=1e-12, back=0, top=10**9), EMPTY, "n >= 5000")
    with pytest.raises(InputError, match=r"n=\d+, m=1"):
        estimate(model, Regenerative(pilot=SHORT))


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda: BatchMeans(warm_up=-1), "warm_up"),
        (lambda: BatchMeans(length=0), "length"),
        (lambda: BatchMeans(pilot=10), "pilot"),
        (lambda: Regenerative("h_transfrom"), "inner: .* did you mean h_transform"),
        (lambda: LongRun(JumpChain({"n": [0, 1]}, [{"rate": 1, "change": {"n": 1}}])), "observe: is missing"),
    ],
)
def test_bad_settings_are_named(make, key):
    with pytest.raises(InputError, match=key):
        make()


def test_a_chain_that_cannot_branch_is_served_by_batch_means_alone():
    class Forward(Walk):
        can_branch = False

    model = LongRun(Forward(), "x > 0", 0)
    assert_agrees(estimate(model, BatchMeans(pilot=10**5), samples=30), 1 / 3)
    assert all("only be run from its beginning" in one.why_not(model) for one in (Regenerative(), Restart()))


def test_a_mean_time_that_is_not_rare():
    result = estimate(MeanTime(queue(), EMPTY, "n >= 3"), Regenerative("crude"), relative_error=0.01)
    assert_agrees(result, 2 + 6 + 14)
