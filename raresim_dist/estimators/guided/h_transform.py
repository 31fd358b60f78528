"""The form that `h_transform` takes where there is no matrix to learn h from."""

from dataclasses import dataclass
from typing import Any

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan, Reading, Sample
from raresim_dist.estimators.guided.derivation import derive_guide
from raresim_dist.estimators.guided.features import Features
from raresim_dist.estimators.guided.guide import Guide
from raresim_dist.estimators.guided.trees import Trees
from raresim_dist.models.chains import PathMean, Reach
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.streams import Rng

# Judgements, which trade the cost of a trial against the risk of a narrow interval.
_TRIAL_SECONDS = 1.0  # nominal
_EFFECTIVE_TREES = 100
_LEVERAGE = 5.0  # times the mean, by which a tree that has not been seen yet may be off
_MARGIN = 0.5  # on the trial's variance, as a floor to that of the run


@dataclass(frozen=True)
class GuidedPaths(Estimator):
    max_steps: int

    models = (Reach, PathMean)

    def objection(self, model: Passage) -> str | None:
        return model.why_no_transitions()

    def prepare(self, model: Passage, rng: Rng) -> Plan:
        derived = derive_guide(model, rng)
        if not derived.tables:
            cure = "write the set as comparisons of numbers that rise on the way, or give an importance"
            raise NotApplicableError(f"no path to the event was found, and there may be none; {cure}")
        trees = _trees(model, derived.tables)
        trial = trees.trial(rng, _TRIAL_SECONDS, _EFFECTIVE_TREES)
        if not trial.effective:
            count = len(trial.totals)
            cause = f"none of {count:,} trial paths arrived" if count else "its paths are too long"
            raise NotApplicableError(f"{cause}; try failure_biasing, fixed_effort or crude")
        variance = max(len(trial.totals) / trial.effective - 1, 0.0)
        return Plan(
            {"tables": derived.tables, "size": abs(float(trial.totals.mean()))},
            derived.work + trial.steps,
            Reading(least_variance=_MARGIN * variance, leverage=_LEVERAGE),
            {"proposal": "the derived h", **derived.extra},
            derived.warnings,
            seconds_per_work=trees.seconds(trial) / trial.steps,
            work_per_sample=trial.steps / len(trial.totals),
            searched=not derived.warnings,
        )

    def sample(self, model: Passage, plan: Plan, rng: Rng, n: int) -> Sample:
        grown = plan.derived("trees", lambda: _trees(model, plan["tables"])).grow(rng, n, self.max_steps)
        return Sample(grown.totals, grown.steps, truncated=grown.cut)


def _trees(model: Passage, tables: list[dict[str, Any]]) -> Trees:
    return Trees(model.system, Guide(Features(model), tables))
