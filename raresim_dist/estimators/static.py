"""What the estimators of static models share."""

from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.models.static import StaticModel


class StaticEstimator(Estimator):
    """A model that claims a protocol and does not meet it is an error, and not a pair to skip."""

    def why_not(self, model: Model) -> str | None:
        if isinstance(model, StaticModel) and isinstance(model, self.models):
            model.check_offer()
        return super().why_not(model)
