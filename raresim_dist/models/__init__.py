"""Systems, and the questions asked of them. A model file names one of these as its `_target_`."""

from raresim_dist.lazy import exports
from raresim_dist.registry import MODELS, PROTOCOLS

__all__, __getattr__, __dir__ = exports(__name__, (entry.home for entry in (*MODELS, *PROTOCOLS)))
