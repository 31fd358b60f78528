"""A `LongRun` of a diffusion."""

from dataclasses import dataclass, replace
from typing import ClassVar

from raresim_dist.models.base import Model
from raresim_dist.models.chains.long_run import LongRun
from raresim_dist.models.diffusions.diffusion import TIME, Diffusion
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.models.diffusions.regions import indicator_of


@dataclass(frozen=True, eq=False)
class SteadyState(Model):
    """The long-run mean of what the endless `paths` gain in a unit of time."""

    paths: DiffusionProblem

    known_as: ClassVar[list[str]] = ["LongRun"]
    served_by: ClassVar[str] = "batch_means or cross_entropy"

    @classmethod
    def of(cls, diffusion: Diffusion, question: LongRun) -> "SteadyState":
        observe = indicator_of(question.source("observe")) if question.is_probability else question.source("observe")
        return cls(DiffusionProblem(diffusion, question, [], [], observe, None, None, None, 0.0))

    @property
    def is_probability(self) -> bool:  # type: ignore[override]
        return self.paths.question.is_probability

    def at(self, time: float) -> DiffusionProblem:
        """The mean at that one time after the start."""
        return replace(self.paths, running=None, on_horizon=self.paths.running, horizon=time)

    def why_none(self) -> str | None:
        """Why there is no steady state, if the formulas show it."""
        if self.paths.depends_on_time:
            return f"model.chain: it depends on {TIME}, so it has no steady state; ask PathMean with a long time"
        return None
