"""Probability laws: their families, tails and tilts."""

from raresim_dist.distributions.catalog import as_distribution
from raresim_dist.distributions.distribution import Distribution, Sampler

__all__ = ["Distribution", "Sampler", "as_distribution"]
