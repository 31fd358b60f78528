"""Bounds on an exit probability from functions that satisfy an inequality in every state."""

from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist.errors import InputError
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.chain import from_rows
from raresim_dist.models.chains.states import Mask, StateValues, first
from raresim_dist.streams import Array

CANDIDATES = ("lower", "upper", "witness")
_ROUNDING = 1e-14  # of a candidate's value; a judgement, some fifty roundings


def lyapunov_bounds(
    model: Passage,
    *,
    lower: StateValues | None = None,
    upper: StateValues | None = None,
    witness: StateValues | None = None,
) -> dict[str, Any]:
    """Bounds on the probability of a `Reach`, from functions that satisfy an inequality in every state.

    Let K be the chain among the states that are in neither set, and b the chance of stepping into the target. The
    probability u is the least solution of u = b + K u. So

        g ≥ b + K g                        gives  u ≤ g;
        g ≤ b + K g  and  K w ≤ w − g      give   u ≥ g,

    where the witness w shows that Kⁿ g dies out. With finitely many states no witness is needed: g is taken as 0
    wherever the target is out of reach, and from all other states a path leaves in the end. The result has the bounds
    at the start under `lower` and `upper`.
    Zhang, Blanchet and Glynn, "Efficient suboptimal rare-event simulation", Theorem 1.

    When it fails
    -------------
    It needs a matrix, and a horizon allows only `upper`. The bound of a candidate that breaks its inequality is None,
    and `lower_fails` or `upper_fails` says where.

    Parameters
    ----------
    model : Reach
        The question.
    lower, upper : expression, function or list, optional
        The candidates g. They must be finite and not negative in every state that a path can pass.
    witness : expression, function or list, optional
        The function w that goes with `lower`.

    Examples
    --------
    >>> from raresim_dist.models import Reach
    >>> ruin = Reach([[1, 0, 0], [0.75, 0, 0.25], [0, 0, 1]], start=1, target=2)
    >>> lyapunov_bounds(ruin, lower="0.2", upper="0.1")
    {'lower': 0.2, 'upper': None, 'upper_fails': 'in the state state=1, upper is 0.1 and must be at least 0.25'}
    """
    candidates = {"lower": lower, "upper": upper, "witness": witness}
    check_candidates(model, candidates)
    chain, target = model.finite, model.members("target")
    between = ~target & ~model.members("avoid")
    passed = between & np.isfinite(model.first_visits(between))
    starts = model.starts.states
    passed[starts] = between[starts]
    live = passed & np.isfinite(chain.steps_to(target, between))

    def tabulated(name: str, states: Mask) -> Array:
        values = np.zeros(chain.size)
        values[states] = model.tabulate(name, candidates[name], states)
        return values

    def failure(name: str, values: Array, states: Mask, sign: int, cost: Array | float = 0.0) -> str | None:
        """Where sign × (the mean of `values` after a step, plus `cost`, less the value now) is positive."""
        if (state := first(states & ~(np.isfinite(values) & (values >= 0)))) is not None:
            return f"in the state {chain.states.shown(state)}, {name} is {values[state]:g}; it must be finite and ≥ 0"
        drift, rounding = _drift(chain.matrix, values)
        if (state := first(states & (sign * (drift + cost) > rounding + _ROUNDING * cost))) is not None:
            needed = f"{'at least' if sign > 0 else 'at most'} {(chain.matrix @ values + cost)[state]:.15g}"
            return f"in the state {chain.states.shown(state)}, {name} is {values[state]:.15g} and must be {needed}"
        return None

    bounds: dict[str, Any] = {}
    for name, sign in (("lower", -1), ("upper", 1)):
        if candidates[name] is None:
            continue
        witnessed = name == "lower" and witness is not None
        states = passed if witnessed else live
        values = tabulated(name, states)
        fault = failure(name, values + target, states, sign)
        if witnessed and not fault:
            fault = failure("witness", tabulated("witness", states), states, 1, values)
        at_start = np.where(between[starts], values[starts], chain.matrix[starts] @ (values + target))
        bounds[name] = None if fault else min(float(model.starts.weights @ at_start), 1.0)
        if fault:
            bounds[f"{name}_fails"] = fault
    return bounds


def check_candidates(model: Passage, candidates: dict[str, Any]) -> None:
    if not (isinstance(model, Passage) and model.path_rule.avoid):
        raise InputError("model", f"Lyapunov bounds are for Reach, not for {type(model).__name__}")
    if cause := model.system.why_no_matrix():
        raise InputError("", f"the inequalities are checked state by state, but {cause}")
    if candidates.get("lower") is None and (candidates.get("upper") is None or candidates.get("witness") is not None):
        raise InputError("", "give a candidate as lower or as upper; a witness goes with lower")
    if candidates.get("lower") is not None and model.has_horizon:
        raise InputError("lower", "bounds the chance with no horizon; remove steps and time, or keep only upper")


def _drift(matrix: sparse.csr_array, values: Array) -> tuple[Array, Array]:
    """The mean change in one step, and how much of it may be rounding.

    Steps that change nothing are allowed no rounding. Otherwise a leak of 1e-20 from a set on which the candidate is
    constant would pass unseen, though a path that stays there long enough is sure to take it.
    """
    here, there = from_rows(matrix, values), values[matrix.indices]
    with np.errstate(invalid="ignore"):
        changes, sizes = matrix.data * (there - here), matrix.data * np.maximum(here, there) * (here != there)
        return np.add.reduceat(changes, matrix.indptr[:-1]), _ROUNDING * np.add.reduceat(sizes, matrix.indptr[:-1])
