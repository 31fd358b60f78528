"""Static models: a score of named random inputs, with its tail or its mean."""

from raresim_dist.models.limit_states.credit import credit_portfolio
from raresim_dist.models.limit_states.questions import Expectation, LimitState
from raresim_dist.models.static import blocks

__all__ = ["Expectation", "LimitState", "blocks", "credit_portfolio"]
