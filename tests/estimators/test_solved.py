"""An answer that preparing has computed is shown as solved, and never as a feat of simulation."""

import math

import numpy as np
import pytest

from raresim_dist import estimate, estimators
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.auto import ENTRANTS
from raresim_dist.reporting.html.rankings import rankings_of
from raresim_dist.reporting.pooled import pooled_results
from raresim_dist.streams import Rng
from raresim_dist.sweep.study.direct import component_of
from raresim_dist.sweep.study.groups import Groups


def numbers_in(node):
    if isinstance(node, dict | list | tuple):
        parts = node.values() if isinstance(node, dict) else node
        return [number for part in parts for number in numbers_in(part)]
    if isinstance(node, float | np.ndarray):
        return np.ravel(node).tolist()
    return numbers_in(vars(node)) if isinstance(node, estimators.Reading) else []


@pytest.mark.parametrize("name", ["gamblers_ruin", "narrow_band", "bounded_ruin"])
def test_a_plan_that_holds_the_exact_answer_says_so(name):
    model, holding = component_of("model", name, {}, Groups()).build(), 0
    exact = model.exact()
    for entrant in ENTRANTS:
        estimator = component_of("estimator", entrant, {}, Groups()).build()
        try:
            plan = None if estimator.why_not(model) else estimator.prepare(model, Rng(1))
        except NotApplicableError:
            continue
        held = numbers_in([dict(plan.data), dict(plan.extra), plan.reading]) if plan else []
        if any(math.isclose(x, y, rel_tol=1e-9) for x in held for y in (exact, math.log(exact))):
            holding += 1
            assert plan.holds_answer, entrant
    assert holding


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        ("narrow_band", "h_transform"),
        ("narrow_band", "repeated_rejection"),
        ("two_link_conditioned", "perron_tilt"),
        ("gamblers_ruin", "fixed_effort"),
        ("bounded_ruin", "filtered"),
        ("aloha", "reverse_time"),
    ],
)
def test_a_solved_row_has_no_speed_up_and_no_rank(model, estimator):
    result = estimate(model, estimator, samples=40)
    assert result.solved and result.speedup is None and result.step_speedup is None
    (ranking,) = rankings_of(pooled_results([vars(result)]), {})
    assert not ranking.ranked and ranking.table().lines[0][-1] == "solved"


@pytest.mark.parametrize(
    ("model", "estimator", "settings"),
    [
        ("tandem", "fixed_effort", {}),
        ("narrow_band", "repeated_rejection", {"exact_variance": False}),
        ("mm1_wait", "siegmund", {}),
    ],
)
def test_a_simulated_row_has_both(model, estimator, settings):
    result = estimate(model, estimator, samples=40, **settings)
    assert not result.solved and result.speedup > 0


def test_auto_says_that_its_choice_solved_the_model():
    result = estimate("narrow_band", candidates=["h_transform", "fixed_effort"])
    assert result.solved and result.extra["why"] == "it solved the model while preparing"
