"""Sums of independent terms."""

from raresim_dist.models.sums.model import Sum

__all__ = ["Sum"]
