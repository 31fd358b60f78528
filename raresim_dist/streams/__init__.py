"""MRG32k3a, and the variates drawn from it."""

from raresim_dist.streams.catalog import as_distribution
from raresim_dist.streams.distribution import Distribution, Sampler
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.mrg32k3a import MRG32k3a
from raresim_dist.streams.rng import Rng

__all__ = ["Array", "Distribution", "MRG32k3a", "Rng", "Sampler", "as_distribution"]
