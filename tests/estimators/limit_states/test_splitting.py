import itertools
import math
import tracemalloc
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import GeneralizedSplitting, SubsetSimulation
from raresim_dist.estimators.limit_states import generalized_splitting
from raresim_dist.models import LimitState, Network, Satisfiable, Sum, credit_portfolio
from raresim_dist.streams import Rng
from tests.support import assert_agrees, relative_variance

GENERALIZED, SUBSET = "generalized_splitting", "subset_simulation"
both = pytest.mark.parametrize("estimator", [GENERALIZED, SUBSET])
tail = stats.norm.sf


def normals(score, level, size=2):
    return LimitState({"x": {"dist": "norm", "size": size}}, score, level)


def replications(estimator, model, plan, n):
    sample = estimator.sample(model, plan, Rng(2), n)
    return sample.values * math.exp(sample.log_scale)


def dodecahedron(failure, correlation=0.0):
    """Between two opposite corners."""
    graph = nx.dodecahedral_graph()
    distances = nx.shortest_path_length(graph, 0)
    return Network(graph, [0, max(distances, key=distances.get)], failure, correlation)


@both
@pytest.mark.parametrize(
    ("model", "value"),
    [
        pytest.param("bridge_tail", 2.38457560539e-05, id="bridge"),  # scrambled Sobol points
        pytest.param("neyman_pearson", 8.24955792956e-4, id="clipped"),  # a series
        pytest.param("rp28", 1.45329466e-7, id="curved"),  # quadrature
        # Closed forms.
        pytest.param("linear", tail(5), id="linear"),
        pytest.param("implications", 25 / 2**24, id="formula"),
        pytest.param(normals("abs(x[0] + x[1]) / sqrt(2)", 5), 2 * tail(5), id="two tails"),
        pytest.param(normals("floor(x[0])", 5, size=1), tail(5), id="plateaus in one dimension"),
        pytest.param(normals("where(x[0] > 3, 1, 0)", 1), tail(3), id="no slope at all"),
        pytest.param(normals("where(x[0] > 1, x[0], log(0 * x[0]))", 4), tail(4), id="minus infinity"),
        pytest.param(normals("sum(x)", 4), tail(math.sqrt(8)), id="not rare"),
        pytest.param(normals("x[0]", 0), 0.5, id="even odds"),
        pytest.param(Sum(stats.expon(), 5, 25), stats.gamma(5).sf(25), id="sum"),
    ],
)
def test_known_values(model, value, estimator):
    assert_agrees(estimate(model, estimator, relative_error=0.03), value)


@pytest.mark.parametrize(("estimator", "settings"), [(GENERALIZED, {}), (SUBSET, {"particles": 2000})])
def test_a_corner_at_1e_minus_15(estimator, settings):
    assert_agrees(estimate("min_of_uniforms", estimator, relative_error=0.08, **settings), 1e-15)


@pytest.mark.parametrize("move", ["crank_nicolson", "hit_and_run"])
def test_other_moves(move):
    result = estimate("four_branch", GENERALIZED, relative_error=0.02, move=move)
    assert_agrees(result, 2.22279507e-3)  # quadrature
    assert result.extra["move"] == move


def test_the_step_shrinks_with_a_narrow_event():
    assert_agrees(
        estimate(normals("-abs(x[0] - 1)", -1e-9), GENERALIZED, relative_error=0.06), 2e-9 * stats.norm.pdf(1)
    )


def test_weights_reach_1e_minus_300():
    result = estimate(normals("x[0]", 37), SubsetSimulation(particles=1000, pilot=400), samples=5)
    assert math.log(result.estimate) == pytest.approx(stats.norm.logsf(37), abs=3)


# The greater of two modes, written so that it is not taken apart.
UNSPLIT = "where((x[0] - 5) / 10 > x[1] - 5, (x[0] - 5) / 10, x[1] - 5)"


@both
def test_a_region_that_the_score_gives_no_lead_to(estimator):
    result = estimate(normals(UNSPLIT, 0, size=10), estimator, relative_error=0.02)
    assert_agrees(result, 2 * tail(5))
    assert result.extra["missed_share"] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("stream", [146, 192, 310])  # on these, a particle of the pilot stumbles on the hidden region
def test_a_region_that_the_pilot_met_by_luck_is_set_aside_too(stream):
    plan = GeneralizedSplitting().prepare(normals(UNSPLIT, 0, size=4), Rng(stream))
    assert plan["missed"] is not None


@pytest.mark.parametrize(
    ("failure", "correlation", "value", "handbook"),
    # Enumeration; and the squared relative errors × sample sizes of the Handbook's Examples 16.5 and 16.6.
    [(1e-3, 0.0, 2.00601808922e-09, 0.04**2 * 5000), (1e-6, 0.5, 6.65730558366e-10, 0.028**2 * 15000)],
)
def test_networks(failure, correlation, value, handbook):
    model = dodecahedron(failure, correlation)
    result = estimate(model, GENERALIZED, relative_error=0.06)
    assert_agrees(result, value)
    assert relative_variance(result) < handbook
    terminals = {name.removeprefix("id:") for name in model.terminals}
    assert all(terminals & set(link["ends"]) for link in result.extra["link_shares"][:6])


@pytest.mark.parametrize("seed", range(5))
def test_small_multigraphs_against_enumeration(seed):
    random = np.random.default_rng(seed)
    links = [[node, (node + 1) % 5] for node in range(5)] + random.integers(5, size=(4, 2)).tolist()
    model = Network(links, "all" if seed % 2 else [0, 2], (10 ** random.uniform(-3, -0.3, 9)).tolist())
    assert_agrees(estimate(model, GENERALIZED, relative_error=0.04), model.exact())


@pytest.mark.parametrize("seed", range(3))
def test_random_formulas_against_enumeration(seed):
    random = np.random.default_rng(seed)
    clauses = [(random.choice(20, 3, replace=False) + 1) * random.choice([-1, 1], 3) for _ in range(80)]
    model = Satisfiable([clause for clause in clauses if clause.max() > 0])  # so that all true is a solution
    assert_agrees(estimate(model, GENERALIZED, relative_error=0.03), model.exact())


def test_a_portfolio_of_independent_loans_is_binomial():
    model = credit_portfolio(8, obligors=20, probabilities=0.05, losses=1, loadings=[0.0])
    assert_agrees(estimate(model, GENERALIZED, relative_error=0.08), stats.binom(20, 0.05).sf(7))


def test_perfect_mixing_gives_the_variance_of_a_branching_process():
    # With independent states, each of the T levels adds (1 − ρ)/16, for 16 survivors of a replication.
    model, estimator = normals("x[0]", stats.norm.isf(4.0**-4)), GeneralizedSplitting(move="crank_nicolson", steps=40)
    values = replications(estimator, model, estimator.prepare(model, Rng(1)), 2000)
    assert values.var() / values.mean() ** 2 == pytest.approx(4 * 0.75 / 16, rel=0.15)


@pytest.mark.parametrize("factor", [0.25, 2.0])
def test_wrong_guesses_cost_neither_bias_nor_an_explosion(factor, monkeypatch):
    # At a quarter of the truth on each level, the guesses alone would make a replication grow 10,000-fold.
    monkeypatch.setattr(generalized_splitting, "_CROWDS", (100, 100))
    monkeypatch.setattr(generalized_splitting, "_MOST_NUMBERS", 2**13)
    model, estimator = normals("x[0]", 4), GeneralizedSplitting()
    plan = estimator.prepare(model, Rng(1))
    first, *later = plan["stages"]
    plan = replace(plan, data={**plan.data, "stages": [first, *({**s, "chance": 0.25 * factor} for s in later)]})
    sample = estimator.sample(model, plan, Rng(2), n := 300 if factor < 1 else 20_000)
    values = sample.values * math.exp(sample.log_scale) / tail(4)
    assert sample.work / n < 100 * 16 * sum(stage["steps"] for stage in later)
    assert values.mean() == pytest.approx(1, abs=4.5 * values.std() / math.sqrt(len(values)))


def test_intervals_cover():
    model, estimator = normals("abs(x[0] * x[1])", 8), GeneralizedSplitting()
    value = stats.norm.expect(lambda x: 4 * tail(8 / x), lb=0.5, ub=9, epsabs=0)
    runs = replications(estimator, model, estimator.prepare(model, Rng(1)), 20_000).reshape(200, 100)
    covered = np.abs(runs.mean(axis=1) - value) < 1.98 * runs.std(axis=1, ddof=1) / 10
    assert 0.89 < covered.mean() < 0.995


def test_the_bias_of_small_runs_is_within_what_is_stated():
    model, estimator = normals("x[0]", 3), SubsetSimulation(particles=60)
    plan = estimator.prepare(model, Rng(1))
    assert plan.extra["relative_bias"] == plan.reading.bias == pytest.approx(4 / (2 * 0.25 * 60))
    assert "bias of 13" in plan.warnings[0]
    assert abs(replications(estimator, model, plan, 1000).mean() / tail(3) - 1) < plan.reading.bias


def test_the_default_bias_is_negligible():
    assert 0 < SubsetSimulation().prepare(normals("x[0]", 5), Rng(1)).reading.bias <= 0.003


@both
def test_a_certain_event(estimator):
    result = estimate(normals("x[0]", -5000), estimator, relative_error=0.03)
    assert (result.status, result.estimate) == ("done", pytest.approx(1, rel=1e-12))


@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        (normals("sin(x[0]) + cos(x[0])", 1.5), "stalled at 1.414213562 .* impossible"),
        (normals("x[0] - x[0]", 1), "stalled at 0 and the event needs 1"),
        (normals("x[0]", 100), "about 1e-33.* too rare"),
        (Satisfiable(list(itertools.product([1, -1], [2, -2], [3, -3]))), "stalled at 7 and the event needs 8"),
    ],
)
def test_an_impossible_event_gets_a_verdict(model, verdict):
    with pytest.raises(InputError, match=verdict):
        estimate(model, GENERALIZED, pilot=200)


@both
def test_nan_on_the_way_fails_and_shows_the_input(estimator):
    with pytest.raises(InputError, match=r"is NaN at x=\["):
        estimate(normals("x[0] + 0 * sqrt(4.5 - x[0])", 5), estimator)


def test_nan_where_only_the_wide_search_goes_does_no_harm():
    assert_agrees(estimate(normals("x[0] + 0 * sqrt(6.5 + x[0])", 5), GENERALIZED, relative_error=0.03), tail(5))


def test_memory_does_not_grow_with_the_sample():
    model, estimator = normals("x[0]", 2, size=1000), GeneralizedSplitting()
    plan = estimator.prepare(model, Rng(1))
    tracemalloc.start()
    estimator.sample(model, plan, Rng(2), 150)  # its first points alone take 77 MB
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize(
    "settings", [{"rarity": 1}, {"move": "hit_and_miss"}, {"steps": 0}, {"pilot": 3}, {"particles": 2.5}]
)
def test_bad_settings(settings):
    with pytest.raises(InputError, match=f"^{next(iter(settings))}: "):
        SubsetSimulation(**settings)


def test_a_move_must_suit_the_model():
    assert "try gibbs" in GeneralizedSplitting(move="jumps").why_not(Satisfiable([[1]]))
    assert "try jumps" in GeneralizedSplitting(move="draws").why_not(normals("x[0]", 1))
