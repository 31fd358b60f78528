import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist import InputError, estimate
from raresim_dist.models import Satisfiable
from raresim_dist.sweep.study.identity import digest
from tests.support import assert_agrees


@given(st.lists(st.lists(st.integers(-6, 6).filter(bool), max_size=4), max_size=8))
def test_exact_and_scores_agree_with_plain_logic(clauses):
    """Also with repeated and opposite literals, empty clauses and unused variables."""
    share = np.mean(
        [
            all(any(truth[abs(literal) - 1] == (literal > 0) for literal in clause) for clause in clauses)
            for truth in itertools.product([False, True], repeat=6)
        ]
    )
    model = Satisfiable(clauses)
    assert model.exact() == share
    if not model.settled():
        everything = np.array(list(itertools.product([False, True], repeat=model.dimension)))
        assert np.mean(model.scores(everything) == model.level) == share


def test_a_file_is_the_same_cell_as_its_clauses(tmp_path):
    path = tmp_path / "formula.cnf"
    path.write_text("p cnf 3 2\n-2 1 0\n2 3 0\n")
    assert digest(Satisfiable(path)) == digest(Satisfiable([[1, -2], [2, 3]])) != digest(Satisfiable([[1, 2], [2, 3]]))


def test_crude():
    result = estimate(Satisfiable([[1, 2], [-2, 3], [5]]), "crude", relative_error=0.005)
    assert_agrees(result, 1 / 4)
    assert result.extra == {"variables": 5, "clauses": 3}


@pytest.mark.parametrize(("formula", "value"), [([], 1), ([[1, -1]], 1), ([[1], []], 0)])
def test_settled_formulas(formula, value):
    assert estimate(Satisfiable(formula), "generalized_splitting").estimate == value


@pytest.mark.parametrize("formula", [3, [1, 2], [[1, 0]], [[1.5]], [[True]], [["a"]], [[10**30]], "no such file.cnf"])
def test_bad_formulas(formula):
    with pytest.raises(InputError, match=r"^formula: "):
        Satisfiable(formula)
