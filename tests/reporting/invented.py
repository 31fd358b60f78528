"""Rows and ledgers with numbers of a test's own choosing, so that nothing has to be simulated."""

import json
import math

import numpy as np

from raresim_dist.statistics.intervals import binomial_interval
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.study.identity import digest

MARKUP = "_<script>a()</script> $\\frac$ [red]|*b*'"


def row(estimate, error, estimator="e", model="m", params=None, replicate=0, **fields):
    """`error` is relative, and the interval is the normal one."""
    params = params or {}
    own = {key: value for key, value in params.items() if not key.startswith("estimator.")}
    seconds, spread = fields.get("cpu_seconds", 1.0), abs(estimate) * error
    numbers = {"estimate": estimate, "std_error": spread, "relative_error": error, "wnrv": error * error * seconds}
    numbers |= {"ci_low": estimate - 1.96 * spread, "ci_high": estimate + 1.96 * spread}
    numbers |= {"samples": 10_000, "work": 100_000, "cpu_seconds": seconds}
    keys = {
        "cell": digest([model, estimator, params, replicate, fields.get("outdated")]),
        "problem": digest([model, own]),
    }
    return Result(model, estimator, params, replicate, 1, **{"status": "done"} | numbers | keys | fields).as_row()


def output(estimate):
    """With a relative error of 10%; one of 0 has no interval."""
    if not estimate:
        return {"estimate": 0.0, "std_error": None, "ci_low": None, "ci_high": None}
    return {"estimate": estimate, "std_error": 0.1 * estimate, "ci_low": 0.804 * estimate, "ci_high": 1.196 * estimate}


def hits(count, samples, estimator="crude", **fields):
    """A row of crude Monte Carlo."""
    p, (low, high) = count / samples, binomial_interval(count, samples, 0.95)
    undefined = {} if count else dict.fromkeys(("std_error", "relative_error", "wnrv"))
    error = math.sqrt((1 - p) / p / (samples - 1)) if count else 0.0
    return row(p, error, estimator, samples=samples, **{"ci_low": low, "ci_high": high} | undefined | fields)


def thousand_rows():
    """10 levels, 25 loads and 4 estimators. One has an awkward name, and is 30% low at the last level."""
    rng, rows = np.random.default_rng(1), []
    for load in np.linspace(0.5, 2.9, 25).round(1).tolist():
        for level in range(5, 55, 5):
            p, params = math.exp(-load * level), {"model.load": load, "vars.level": level}
            rows.append(hits(int(rng.binomial(10**7, p)), 10**7, params=params, exact=p))
            for name, variance in (("flat", 2.0), ("slow", level / 2), (MARKUP, 9.0)):
                error, bias = math.sqrt(variance / 10_000), 0.7 if name == MARKUP and level == 50 else 1.0
                rows.append(row(p * bias * (1 + error * rng.normal()), error, name, params=params, exact=p))
    return rows


def store(folder, rows):
    """Add `rows` to the ledger in `folder`, each with a history and a learning curve."""
    setup = json.dumps({"plan": {"curves": {"zeta": [[1, 0.5], [2, 0.25]]}}}), b""
    with Ledger.writing(folder) as ledger, ledger.transaction():
        for one in rows:
            config = {role: {"name": one[role], "config": one["params"]} for role in ("model", "estimator")}
            config |= {"budget": {"samples": 1e4}, "seed": 0, "replicate": one["replicate"], "confidence": 0.95}
            history = [
                [
                    one["samples"] // k,
                    one["cpu_seconds"] / k,
                    one["estimate"],
                    one["std_error"] and one["std_error"] * k**0.5,
                ]
                for k in (64, 16, 4)
            ]
            ledger.write_cell(config, one, {"history": history, "started": 1e9})
            ledger.write_setup(one["cell"], setup)
    return folder
