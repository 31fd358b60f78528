import numpy as np
import pytest

from raresim_dist import InputError, estimate
from raresim_dist.models import Reach, lyapunov_bounds
from tests.models.chains.examples import birth_death, random_matrix

CHAIN = birth_death(0.3, 0.7, 30)
RUIN = Reach(CHAIN, 10, 30, 0)
HARMONIC, VALUE = "((7 / 3)**n - 1) / ((7 / 3)**30 - 1)", ((7 / 3) ** 10 - 1) / ((7 / 3) ** 30 - 1)


def test_the_solution_itself_bounds_from_both_sides():
    bounds = lyapunov_bounds(RUIN, lower=HARMONIC, upper=HARMONIC, witness="3 * n")
    assert bounds == pytest.approx({"lower": VALUE, "upper": VALUE}, rel=1e-12, abs=0)


def test_a_failure_names_its_state():
    bounds = lyapunov_bounds(RUIN, lower="(7 / 3)**(n - 30)", upper="3**(n - 30)")
    assert bounds["lower"] is bounds["upper"] is None
    assert bounds["lower_fails"].startswith("in the state n=1, lower is")
    assert bounds["upper_fails"].startswith("in the state n=2, upper is")
    assert "witness is 0" in lyapunov_bounds(RUIN, lower=HARMONIC, witness=0)["lower_fails"]
    assert "must be finite" in lyapunov_bounds(RUIN, upper=-1)["upper_fails"]


def test_a_slow_leak_or_a_trap_cannot_pass_for_rounding():
    leaky = Reach([[0.5, 0.5, 0, 1e-30], [0.5, 0.5, 1e-20, 0], [0, 0, 1, 0], [0, 0, 0, 1]], 0, target=3, avoid=2)
    assert lyapunov_bounds(leaky, lower=1)["lower"] is None
    trapped = Reach([[0, 0.9, 0.1], [0, 1, 0], [0, 0, 1]], 0, target=2)
    assert lyapunov_bounds(trapped, lower=1)["lower"] is None


def test_whatever_passes_is_a_bound():
    rng, passed = np.random.default_rng(0), 0
    for seed in range(40):
        matrix = random_matrix(seed, 5)
        solution = np.linalg.solve(np.eye(3) - matrix[1:4, 1:4], matrix[1:4, 4])
        lower, upper = ([0, *solution * rng.uniform(*span, 3), 0] for span in ((0.7, 1.05), (0.95, 1.3)))
        bounds = lyapunov_bounds(Reach(matrix, 1, 4, 0), lower=lower, upper=upper)
        assert (bounds["lower"] or 0) - 1e-14 <= solution[0] <= (bounds["upper"] or 1) + 1e-14
        passed += (bounds["lower"] is not None) + (bounds["upper"] is not None)
    assert 10 < passed < 70


def test_bounds_in_a_model_appear_with_its_result():
    model = Reach(CHAIN, 10, 30, 0, lyapunov={"lower": "(2.4**n - 1) / 2.4**30", "upper": "(7 / 3)**(n - 30)"})
    bounds = estimate(model, "crude", samples=100).extra["lyapunov"]
    assert VALUE / 2 < bounds["lower"] < VALUE < bounds["upper"] < 1.001 * VALUE


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"lyapunov": {"uper": 1}}, "lyapunov.uper"),
        ({"lyapunov": {"upper": "m"}}, "lyapunov.upper"),
        ({"lyapunov": {"witness": 1}}, "lyapunov"),
        ({"lyapunov": {"lower": 0}, "steps": 50}, "lyapunov.lower"),
    ],
)
def test_bad_candidates(options, key):
    with pytest.raises(InputError) as caught:
        Reach(CHAIN, 10, 30, 0, **options)
    assert caught.value.key == key
