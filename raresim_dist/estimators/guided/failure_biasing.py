"""Failure biasing: importance sampling from the rates alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError, whole_number
from raresim_dist.estimators.base import Estimator, Plan, Reading, Sample
from raresim_dist.estimators.guided.biased_paths import BiasedPaths, BiasedWalker, RateChanges
from raresim_dist.estimators.guided.derivation import derive_guide
from raresim_dist.estimators.guided.features import Features
from raresim_dist.estimators.guided.guide import Guide
from raresim_dist.estimators.guided.trees import Trees
from raresim_dist.models.base import Model
from raresim_dist.models.chains import Reach
from raresim_dist.statistics.sample import effective_samples, from_logs
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of learning against the variance. None of them causes a bias.
_PLAIN_PATHS, _PLAIN_STEPS = 64, 10**6  # that tell how long a path is
_MOST_BALANCES = 4
_SECONDS, _FEWEST_PATHS = 5.0, 200  # nominal, for all learning; and the least in a round whatever that allows
_USUAL_ROUNDS, _MOST_ROUNDS = 12, 40  # for one way
_ELITE = 0.1  # the share of paths that sets the next level
_ENOUGH_EFFECTIVE = 50  # paths, for a full step
_TELLING = 4.0  # a deviance: two standard deviations
_REFINEMENTS = 5  # rounds once the way itself is reached
_BALANCED_SHARE = 0.2  # of the paths while learning, and the least that is spread over all changes at the end
_STRONGEST = 1e100  # of a multiplier
_TRIAL_ROUNDS = 8  # the worth of rounds in the trial at the end
_FEWEST_EFFECTIVE = 10  # paths in it, below which the weights are called uneven
_CHECK_SECONDS, _CHECK_TREES, _SURE = 0.3, 400, 3  # guided paths: nominal, effective, and in standard errors
_LEVERAGE = 5.0  # times the mean, by which a path that has not been seen yet may be off


@dataclass(frozen=True)
class FailureBiasing(Estimator):
    """Importance sampling that changes the rates of a chain, with no matrix and no importance.

    Two kinds of change are mixed. A *balanced* one raises every transition to at least a share of the mean rate out of
    its state, so that all failures of a highly reliable system are about as likely as a repair, however rare they are.
    That takes the single rare step that splitting misses. A *learned* one multiplies each kind of transition by a
    factor, which the cross-entropy method finds level by level: the factor is how often paths that rise take it, over
    how often they are expected to. There is one for each way into the target. A path has the weight

        1 / Σ share × (its likelihood under a change, over that under the chain).

    It serves `Reach` on a `JumpChain` or a model file.
    Shahabuddin, "Importance sampling for the simulation of highly reliable Markovian systems"; Daigle, Roh, Gillespie
    and Petzold, "Automated estimation of rare event probabilities in biochemical systems".

    When it fails
    -------------
    The factors do not depend on the state or the time. Where they should, as with queues in tandem that are equally
    loaded or a horizon that spans many cycles, the weights are uneven and may have no variance. Try `h_transform`.
    A few paths of that method are run as a check, and an estimate far below them gets a warning.

    Parameters
    ----------
    paths : int
        In each round of learning, at most.
    max_steps : int
        A path of so many steps is cut, counts as a miss, and is reported.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> print(f"{estimate('gamblers_ruin', FailureBiasing(), samples=20000).estimate:.0e}")
    4e-08
    """

    paths: int = 2000
    max_steps: int = 10**6

    models = (Reach,)

    def __post_init__(self) -> None:
        self._set(paths=whole_number("paths", self.paths, least=_FEWEST_PATHS, most=10**6))
        self._set(max_steps=whole_number("max_steps", self.max_steps))

    def objection(self, model: Reach) -> str | None:
        return model.why_no_transitions() or model.why_not_plain()

    def is_contender(self, model: Model) -> bool:
        """Where the states are listed, `h_transform` knows more."""
        return isinstance(model, Reach) and not model.is_listed

    def prepare(self, model: Reach, rng: Rng) -> Plan:
        features = Features(model)
        learning = _Learning(BiasedWalker(model.system, features, self.max_steps), rng, len(features.ways), self.paths)
        by_way = [learning.multipliers(way) for way in range(len(features.ways))]
        learned = [one for one in by_way if one is not None]
        mixture = learning.weighed(learning.with_balanced(learned))
        trial = learning.walk(_TRIAL_ROUNDS * learning.paths, mixture)
        weights = from_logs(_log_weights(trial, mixture))[0] if trial.arrived.any() else np.zeros(1)
        if not (effective := effective_samples(weights)):
            raise NotApplicableError(f"none of {len(trial.arrived):,} trial paths arrived; try h_transform")
        warnings = []
        if effective < _FEWEST_EFFECTIVE:
            finding = f"the change of measure is poor: {len(weights):,} trial paths were worth {effective:.0f}"
            warnings.append(Caveat("poor_proposal", finding, "the estimate may be too low", "try h_transform"))
        if learned and len(learned) < len(by_way):
            lost = next(way.title for way, one in zip(features.ways, by_way, strict=True) if one is None)
            finding = f"no change of the rates was found that leads into {lost:.80}"
            warnings.append(Caveat("unreached_modes", finding, "the estimate may be too low", "try h_transform"))
        at_least, checking = _least_by_guide(model, rng)
        return Plan(
            vars(mixture),
            learning.work + checking,
            Reading(least_variance=(len(weights) / effective - 1) / 2, leverage=_LEVERAGE, at_least=at_least),
            {"learned": len(learned), "balanced_share": float(mixture.shares[mixture.balances > 0].sum())},
            warnings,
            seconds_per_work=learning.walker.seconds_per_step(len(mixture.shares)),
            work_per_sample=trial.steps / len(weights),
        )

    def sample(self, model: Reach, plan: Plan, rng: Rng, n: int) -> Sample:
        walker = plan.derived("walker", lambda: BiasedWalker(model.system, Features(model), self.max_steps))
        paths = walker.walk(rng, n, mixture := RateChanges(**plan.data))
        return Sample.from_logs(_log_weights(paths, mixture), paths.steps, truncated=paths.cut)


def _least_by_guide(model: Reach, rng: Rng) -> tuple[float, float]:
    """What a few guided paths prove the answer to be at least, and their work. They find routes that factors miss."""
    derived = derive_guide(model, rng)
    if not derived.tables:
        return 0.0, derived.work
    trees = Trees(model.system, Guide(Features(model), derived.tables))
    grown = trees.trial(rng, _CHECK_SECONDS, _CHECK_TREES)
    least = grown.totals.mean() * max(1 - _SURE / math.sqrt(grown.effective), 0.0) if grown.effective else 0.0
    return float(least), derived.work + grown.steps


def _log_weights(paths: BiasedPaths, mixture: RateChanges) -> Array:
    logs = np.full(len(paths.arrived), -math.inf)
    if paths.arrived.any():
        logs[paths.arrived] = -special.logsumexp(paths.ratios[paths.arrived] + np.log(mixture.shares), axis=1)
    return logs


class _Learning:
    def __init__(self, walker: BiasedWalker, rng: Rng, ways: int, most_paths: int) -> None:
        self.walker, self._rng = walker, rng
        plain = RateChanges(np.ones((1, walker.kinds)), np.zeros(1), np.ones(1))
        paths = walker.walk(rng, _PLAIN_PATHS, plain, most_work=_PLAIN_STEPS)
        if len(paths.arrived) < _PLAIN_PATHS:
            raise NotApplicableError(f"a path takes over {_PLAIN_STEPS // _PLAIN_PATHS:,} steps; try h_transform")
        self.work, length = paths.steps, max(paths.steps / _PLAIN_PATHS, 1.0)
        # The weakest balance raises about one transition in a path.
        self._balances = np.geomspace(1, 1 / length, min(math.ceil(math.log(length, 4) + 1e-9), _MOST_BALANCES) or 1)
        self._round_steps = _SECONDS / (2 * _USUAL_ROUNDS * ways) / walker.seconds_per_step(len(self._balances) + 1)
        self.paths = int(np.clip(self._round_steps / length, _FEWEST_PATHS, most_paths))

    def walk(self, n: int, mixture: RateChanges, way: int | None = None, level: float = math.inf) -> BiasedPaths:
        most = max(self._round_steps, _PLAIN_STEPS) * n / self.paths
        paths = self.walker.walk(self._rng, n, mixture, way, level, most)
        self.work += paths.steps
        return paths

    def with_balanced(self, learned: list[Array]) -> RateChanges:
        count = len(self._balances)
        multipliers = np.vstack([np.ones((count, self.walker.kinds)), *learned])
        shares = np.full(count, (_BALANCED_SHARE if learned else 1) / count)
        shares = np.append(shares, np.full(len(learned), (1 - _BALANCED_SHARE) / max(len(learned), 1)))
        return RateChanges(multipliers, np.append(self._balances, np.zeros(len(learned))), shares)

    def multipliers(self, way: int) -> Array | None:
        """None if no path entered the way."""
        multipliers, level, refinements = np.ones(self.walker.kinds), -math.inf, 0
        for _ in range(_MOST_ROUNDS):
            mixture = self.with_balanced([multipliers])
            if not refinements:
                if (higher := self._next_level(mixture, way, level)) is None:
                    return None
                level = higher
            paths = self.walk(2 * self.paths if refinements else self.paths, mixture, way, level)
            if paths.arrived.any():
                multipliers = _updated(multipliers, paths, _log_weights(paths, mixture))
            refinements += level == math.inf
            if refinements == _REFINEMENTS:
                return multipliers
        return None

    def _next_level(self, mixture: RateChanges, way: int, last: float) -> float | None:
        """∞ for the way itself; None if no path came further than the `last`."""
        paths = self.walk(self.paths, mixture, way)
        margins = np.sort(np.where(paths.arrived, math.inf, paths.margins))
        higher = margins[margins > last]
        return float(max(margins[int((1 - _ELITE) * len(margins))], higher[0])) if higher.size else None

    def weighed(self, mixture: RateChanges) -> RateChanges:
        """With shares by the part of the answer that each change finds: one step of expectation-maximisation."""
        paths = self.walk(_TRIAL_ROUNDS * self.paths, mixture)
        if not paths.arrived.any():
            return mixture
        weights = from_logs(_log_weights(paths, mixture))[0][paths.arrived]
        found = weights @ special.softmax(paths.ratios[paths.arrived] + np.log(mixture.shares), axis=1)
        return replace(mixture, shares=(1 - _BALANCED_SHARE) * found / found.sum() + _BALANCED_SHARE / len(found))


def _updated(multipliers: Array, paths: BiasedPaths, logs: Array) -> Array:
    """The cross-entropy step, from the log weights of the paths, made steady in two ways.

    Weights that are too uneven are flattened, which shortens the step. And the kinds that move the margin the same way
    share one factor, from which a kind departs only as far as its own counts bear that out.
    """
    enough, power = min(_ENOUGH_EFFECTIVE, paths.arrived.sum() / 2), 1.0
    while (effective := effective_samples(weights := from_logs(power * logs)[0])) < enough:
        power *= 0.8
    taken, expected = (effective * (weights @ counts) / weights.sum() for counts in (paths.taken, paths.expected))
    taken = np.maximum(taken, np.minimum(expected, 1) / 2)  # one that no path took may have been missed by chance
    groups, seen = np.sign(np.nan_to_num(paths.rises)).astype(int) + 1, expected > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        shared = (np.bincount(groups, taken) / np.bincount(groups, expected))[groups]
        departures = np.log(taken / (shared * expected))
        deviances = 2 * (taken * departures - taken + shared * expected)
        factors = shared * np.exp(departures * np.where(deviances > _TELLING, 1 - _TELLING / deviances, 0))
    return np.clip(multipliers * np.where(seen, factors, 1), 1 / _STRONGEST, _STRONGEST)
