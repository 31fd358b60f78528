"""A test for estimators, ours and yours."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from raresim_dist.errors import InputError, real, whole_number
from raresim_dist.estimators.base import Estimator
from raresim_dist.estimators.nested.serving import serving
from raresim_dist.models.base import Model
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.execution.in_process import run_here
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.study.cell import Cell
from raresim_dist.sweep.study.direct import component_of
from raresim_dist.sweep.study.groups import Groups

__all__ = ["check_estimator"]

_CHANCE = 1e-5  # that a right estimator fails one of the comparisons; a judgement, for suites with many of them
_ROUNDING = 1e-9  # relative; added to the claimed error, so that an estimator with no variance can pass


def check_estimator(
    estimator: Estimator | str,
    models: Model | str | Iterable[Model | str] | None = None,
    *,
    exact: float | None = None,
    samples: int = 10_000,
    replicates: int = 20,
    seed: int = 0,
) -> list[Result]:
    """Raise `AssertionError` unless `estimator` is reproducible and unbiased, and its standard errors are honest.

    Each model is run several times on independent streams. The mean of the estimates is compared with the exact
    answer, and their spread with the standard errors that they claim. A right estimator whose estimates are about
    normal fails either comparison once in 100,000 times. Returns the results.

    Parameters
    ----------
    estimator : Estimator or str
        The one to check, or its name.
    models : Model, str or several of them, optional
        By default, the packaged models that it serves and that have exact answers.
    exact : float, optional
        The true value, in place of each model's own exact answer.
    samples : int
        Replications in each run. More of them show a smaller bias.
    replicates : int
        Runs for each model, at least 5.
    seed : int
        It chooses the streams.

    Examples
    --------
    >>> len(check_estimator("siegmund", "mm1_wait"))
    20
    """
    groups, checked = Groups(), list[Result]()
    method = component_of("estimator", estimator, {}, groups)
    given = [models] if isinstance(models, Model | str) or callable(models) else models
    for choice in groups.options("model") if given is None else given:
        model = component_of("model", choice, {}, groups)
        if given is None and serving(method.build(), asked := model.build().asked()).why_not(asked):
            continue
        truth = model.build().exact() if exact is None else real("exact", exact)
        if truth is None and given is not None:
            raise InputError("exact", f"{model.name} has no exact answer of its own; give one")
        if truth is not None:
            cell = Cell(model, method, Budget(samples=samples), seed)
            results = [
                run_here(replace(cell, replicate=i)) for i in range(whole_number("replicates", replicates, least=5))
            ]
            if fault := _fault(results, run_here(cell), truth):
                raise AssertionError(f"{method.name} on {model.name}: {fault}")
            checked += results
    if not checked:
        raise InputError("models", f"{method.name} serves no packaged model that has an exact answer; give your own")
    return checked


def _fault(results: list[Result], again: Result, truth: float) -> str | None:
    if (again.estimate, again.std_error) != (results[0].estimate, results[0].std_error):
        return "two runs on the same substreams differ; take all randomness from rng, and keep no state"
    if any(result.estimate is None or result.std_error is None for result in results):
        return "some runs gave no estimate or no standard error; raise `samples`, or choose an event that is less rare"
    unit, n = abs(truth) or 1.0, len(results)
    misses: Any = np.array([(result["estimate"] - truth) / unit for result in results])
    claimed = math.sqrt(np.mean([(result["std_error"] / unit) ** 2 for result in results])) + _ROUNDING
    if abs(misses.mean()) > stats.norm.isf(_CHANCE / 2) * claimed / math.sqrt(n):
        found = f"its mean is {truth + misses.mean() * unit:.6g}, and the exact answer is {truth:.6g}"
        return f"{found}: {abs(misses.mean()) / claimed * math.sqrt(n):.1f} standard errors apart"
    if (n - 1) * misses.var(ddof=1) > stats.chi2.isf(_CHANCE, n - 1) * claimed**2:
        found = f"its estimates spread {misses.std(ddof=1) / claimed:.1f} times as much as its standard errors claim"
        return f"{found}; replications must be independent"
    return None
