"""Static models: a score of named random inputs, with its tail or its mean."""

from raresim_dist.models.limit_states.credit import credit_portfolio
from raresim_dist.models.limit_states.expectation import Expectation
from raresim_dist.models.limit_states.limit_state import LimitState
from raresim_dist.models.static import blocks

__all__ = ["Expectation", "LimitState", "blocks", "credit_portfolio"]
