"""MRG32k3a, and the variates drawn from it."""

from raresim_dist.moved import moved_names
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.mrg32k3a import MRG32k3a
from raresim_dist.streams.rng import Rng

__all__ = ["Array", "MRG32k3a", "Rng"]
__getattr__ = moved_names(__name__, "raresim_dist.distributions", ("Distribution", "Sampler", "as_distribution"))
