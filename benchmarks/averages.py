"""Steps of a tilted chain against vectorised NumPy, and steps of learning."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Comparison, cpu_nanoseconds
from raresim_dist.estimators import PerronTilt
from raresim_dist.estimators.averages.learning import Learner
from raresim_dist.estimators.averages.tilted import log_chances
from raresim_dist.estimators.chains.alias import Alias
from raresim_dist.models import JumpChain, TimeAverage
from raresim_dist.models.chains.chain import with_entries
from raresim_dist.streams import Rng

PATHS = 8192  # NumPy's arrays then stay in the cache
SHARE = "min(0.5, n1 / max(n1 + n2, 1))"


def comparisons() -> Iterator[Comparison]:
    moves = [(0.2, {"n1": 1}), (0.5, {"n2": 1}), (SHARE, {"n1": -1}), (f"1 - {SHARE}", {"n2": -1})]
    chain = JumpChain({"n1": [0, 25], "n2": [0, 25]}, [{"rate": r, "change": c} for r, c in moves], time_step=0.5)
    model = TimeAverage(chain, {"n1": 0, "n2": 0}, "n2 > 5", 0.9, 100)
    estimator, rng, generator = PerronTilt(), Rng(), np.random.default_rng(0)
    plan, matrix = estimator.prepare(model, rng), model.finite.matrix
    logs = log_chances(matrix, plan["log_v"])
    table = Alias.of(with_entries(matrix, np.exp(logs)))
    firsts, counts = table.firsts[:-1].astype(np.intp), np.diff(table.firsts).astype(float)
    entries = np.column_stack([np.arange(matrix.nnz), table.aliases]).ravel()
    ends, ratios = matrix.indices[entries].astype(np.intp), (np.log(matrix.data) - logs)[entries]
    rewards = model.values("reward")[ends]

    def with_numpy() -> np.ndarray:
        states, weights, totals = np.full(PATHS, model.starts.states[0]), np.zeros(PATHS), np.zeros(PATHS)
        for _ in range(model.steps):
            places = generator.random(PATHS) * counts.take(states)
            whole = places.astype(np.intp)
            slots = firsts.take(states) + whole
            outcomes = 2 * slots + (places - whole >= table.thresholds.take(slots))
            states = ends.take(outcomes)
            weights += ratios.take(outcomes)
            totals += rewards.take(outcomes)
        return np.exp(weights) * (totals >= model.threshold)

    ours = cpu_nanoseconds(lambda: estimator.sample(model, plan, rng, PATHS), PATHS * model.steps, calls=20)
    theirs = cpu_nanoseconds(with_numpy, PATHS * model.steps, calls=5)
    yield Comparison("perron_tilt step, two links", "NumPy alias tables, PCG64", ours, theirs, "ns", 3)

    def learn() -> None:
        learner = Learner(model.finite, model.values("reward"), 0.9, 0, "adaptive", a=0.8, zeta=0.02)
        list(learner.evenly(rng, 10**6))

    yield Comparison("stochastic_approximation learning step", "", cpu_nanoseconds(learn, 10**6), None, "ns")
