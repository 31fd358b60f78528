"""One file for each algorithm, in folders by family. An estimator file names one of these as its `_target_`."""

from raresim_dist.lazy import exports
from raresim_dist.registry import ESTIMATORS, TOOLS

__all__, __getattr__, __dir__ = exports(__name__, (entry.home for entry in (*ESTIMATORS.values(), *TOOLS)))
