"""What the questions about another question share."""

from typing import Any

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError
from raresim_dist.models.base import Model


class Nested(Model):
    """A question about the question `of`. Any estimator of that one serves it, inside a method of its own."""

    of: Model
    is_probability = False

    def _check_inner(self) -> None:
        if not isinstance(self.of, Model):
            cure = "in a config, give it a _target_ such as raresim_dist.models.LimitState"
            raise InputError("of", f"must be a model, not {self.of!r:.80}; {cure}")

    def warnings(self) -> list[str]:
        return self.of.warnings()

    def findings(self) -> dict[str, Any]:
        return self.of.findings()

    def doubts(self, estimate: float) -> list[str]:
        """Those about `of` depend on its own answer, so they come with the plan."""
        return []

    def laws(self) -> list[Distribution]:
        return self.of.laws()
