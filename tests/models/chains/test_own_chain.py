"""A user's own subclass of Chain, and a question of one's own."""

import math
import pickle
import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.models import Chain, ConditionedMean, MeanTime, Reach, Survive, TimeAverage
from raresim_dist.models.chains.question import MISS, PathRule, Question
from raresim_dist.sweep.study.identity import digest
from tests.models.chains.examples import birth_death
from tests.models.chains.own import Gambler, ListedGambler, Population, ruin
from tests.support import assert_agrees


def chain_with(*bases, **offers):
    return type("Mine", bases or (Chain,), offers)()


@pytest.mark.parametrize(
    ("estimator", "goal"),
    [("crude", 4), ("fixed_effort", 8), ("fixed_splitting", 6), ("adaptive_splitting", 3), ("auto", 3)],
)
def test_one_step_brings_the_estimators_that_need_no_matrix(estimator, goal):
    model = Reach(Gambler(), 1, f"n >= {goal}", "n == 0", importance="n")
    assert_agrees(estimate(model, estimator, relative_error=0.06), ruin(0.3, 1, goal))


@pytest.mark.parametrize("estimator", ["crude", "repeated_rejection", "fixed_effort"])
def test_it_survives_as_the_ballot_theorem_says(estimator):
    model = Survive(Gambler(0.5), 0, "n >= 0", 10)
    assert_agrees(estimate(model, estimator, relative_error=0.03), math.comb(10, 5) / 2**10)


def test_holding_rates_make_time_continuous():
    # A linear birth and death process from 1 is extinct by t with the chance 3 (1 − e^(−2t)) / (3 − e^(−2t)).
    extinct = 3 * -math.expm1(-0.4) / (3 - math.exp(-0.4))
    assert_agrees(estimate(Reach(Population(), 1, "n == 0", time=0.2), "crude", relative_error=0.005), extinct)
    assert_agrees(estimate(MeanTime(Population(), 1, "n == 0"), "crude", relative_error=0.01), math.log(3 / 2))
    assert_agrees(estimate(Reach(Population(), 1, "n >= 3"), "crude", relative_error=0.02), ruin(1 / 4, 1, 3))


def test_rewards_add_up_and_decimals_tie():
    coin = chain_with(names=("a", "b"), next_states=lambda _, states, rng: rng.integers(2, size=states.shape))
    model = TimeAverage(coin, {"a": 0, "b": 0}, "a + b", 1.4, 5)
    assert_agrees(estimate(model, "crude", relative_error=0.01), stats.binom(10, 0.5).sf(6))
    tenths = chain_with(names=("x",), next_states=lambda _, states, rng: states + 0.1)
    assert estimate(Reach(tenths, 0, "x >= 1", steps=10), "crude", samples=10).estimate == 1


@pytest.mark.parametrize("estimator", ["h_transform", "cottrell", "reverse_time", "fixed_effort"])
def test_rows_bring_the_matrix_methods_and_the_exact_answer(estimator):
    result = estimate(Reach(ListedGambler(), 10, "n == cap", 0), estimator, relative_error=0.1)
    assert result.exact == pytest.approx(ruin(0.3, 10, 30), rel=1e-10)
    assert_agrees(result, ruin(0.3, 10, 30))


def test_rows_of_rates_on_several_variables():
    def moves(_, state):
        a, b = state
        return {(1 - a, b): 2 if a else 1, (a, 1 - b): 2 if b else 1}

    pair = chain_with(names=("a", "b"), continuous=True, all_states=lambda _: np.ndindex(2, 2), transitions_from=moves)
    assert MeanTime(pair, {"a": 0, "b": 0}, "a and b").exact() == pytest.approx((3 * 1 + 2) / (2 * 1**2))
    assert ConditionedMean(pair, "a", 0, "a + b").exact() == pytest.approx(2 / 3)


def test_a_subclass_may_offer_its_matrix_itself():
    inner = birth_death(0.3, 0.7, 9)
    offers = {"listed": lambda _: inner.listed(), "reachable": lambda _, origins: inner.reachable(origins)}
    model = Reach(chain_with(names=("n",), size=10, parameters={"note": "no number"}, **offers), 1, "n == 9", 0)
    assert_agrees(estimate(model, "h_transform", relative_error=0.01), ruin(0.3, 1, 9))


def test_a_question_of_ones_own_needs_only_its_rule():
    @dataclass(frozen=True, eq=False)
    class MeanArea(Question):
        start: object = None
        height: str = "n"

        numbers, is_probability = ("height",), False
        path_rule = PathRule(score="height", steps=4, at_horizon=MISS, total="score")

        def path_values(self, outcomes, totals):
            return totals

    for chain in (Gambler(), ListedGambler()):
        assert_agrees(estimate(MeanArea(chain, 10), "crude", relative_error=0.002), 40 - 0.4 * 10)


def test_its_key_follows_its_attributes_and_not_its_use():
    model = Reach(ListedGambler(), 10, 30, 0)
    key = digest(model)
    model.exact()
    assert digest(model) == digest(pickle.loads(pickle.dumps(model))) == key
    assert key != digest(Reach(ListedGambler(0.4), 10, 30, 0))
    assert digest(Reach(Gambler(0.3), 1, "n > 3")) != digest(Reach(Gambler(0.4), 1, "n > 3"))


def test_a_run_takes_in_the_values_that_its_methods_read_now():
    chance = [0.25]
    offers = {"all_states": lambda _: [0, 1], "transitions_from": lambda _, n: {1: chance[0], 0: 1 - chance[0]}}
    model = MeanTime(chain_with(names=("n",), **offers), 0, 1)
    assert model.exact() == 4
    chance[0] = 0.5
    assert estimate(model, "crude", samples=10).exact == 2


def test_other_randomness_brings_a_warning():
    chain = chain_with(names=("x",), next_states=lambda _, x, rng: np.random.random(x.shape))  # noqa: NPY002
    assert any("np.random" in text for text in Reach(chain, 0, "x > 0.5").warnings())
    assert not Reach(Gambler(), 0, "n > 0.5").warnings()


@pytest.mark.parametrize(
    ("bases", "offers", "message"),
    [
        ((Chain,), {}, "chain.names: is missing"),
        ((Chain,), {"names": "n"}, "chain.names: is 'n'"),
        ((Chain,), {"names": ("n",)}, "chain.next_states: is missing"),
        ((Gambler,), {"continuous": True}, "chain.holding_rates: is missing"),
        ((Gambler,), {"all_states": lambda _: range(9)}, "chain.transitions_from: is missing"),
        ((Gambler,), {"size": 9}, "chain.size: is 9"),
        ((Gambler,), {"next_states": lambda *_: None}, "chain.next_states: returned None"),
        ((Gambler,), {"next_states": lambda *_: np.zeros(77)}, "chain.next_states: returned the shape (77,)"),
        ((Gambler,), {"next_states": lambda _, x, rng: x * np.nan}, "is not a number in the state n=1"),
        ((Gambler,), {"holding_rates": lambda *_: -1}, "chain.holding_rates: is -1 in the state n=1"),
        ((ListedGambler,), {"all_states": lambda _: [0, 1, 1]}, "gives the state n=1 twice"),
        ((ListedGambler,), {"all_states": lambda _: ["up"]}, "chain.all_states: must give states"),
        ((ListedGambler,), {"all_states": lambda _: range(4)}, "leads to [4], which all_states does not list"),
        ((ListedGambler,), {"transitions_from": lambda _, n: {0: 2}}, "sum to 2, not to 1"),
        ((ListedGambler,), {"transitions_from": lambda _, n: {0: 2, 1: -1}}, "gives the weight -1"),
        ((ListedGambler,), {"transitions_from": lambda _, n: [0.5, 0.5]}, "gives no pairs"),
        ((ListedGambler,), {"holding_rates": lambda *_: 5}, "transitions_from must give rates"),
    ],
)
def test_what_is_missing_or_wrong_is_named(bases, offers, message):
    with pytest.raises(InputError, match=re.escape(message)):
        estimate(Reach(chain_with(*bases, **offers), 1, "n >= 3", "n == 0"), "crude", samples=10)


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_exception_in_a_step_comes_through_the_kernel(error):
    def next_states(*_):
        raise error

    with pytest.raises(error):
        estimate(Survive(chain_with(Gambler, next_states=next_states), 1, "n > 0", 9), "repeated_rejection")
