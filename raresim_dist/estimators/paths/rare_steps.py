"""What splitting would miss: the paths that take a step too rare for any particle to try.

Splitting makes no step likelier. If a common-cause failure of probability 1e-9 outweighs the slow rise, every
replication measures the rise, and they all agree. Where there is a matrix, this can be seen beforehand.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.paths.importance import at_start, discounted, likeliest, solved
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.chain import compact
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.question import SMALLEST
from raresim_dist.models.chains.states import Mask
from raresim_dist.streams import Array


def warnings_about_noise(model: Passage) -> list[str]:
    """With a heavy tail, one huge draw is the likeliest way to a far target."""
    if not model.path_rule.target:
        return []
    risk, cause = "the estimate is too low if one huge draw can reach the target", "splitting makes no draw likelier"
    heavy = [name for name, laws in model.system.noise_laws.items() if any(law.heavy_tailed for law in laws)]
    return [Caveat("heavy_tailed_noise", f"the noise {name} has a heavy tail", risk, cause) for name in heavy]


def share_of_rare_steps(model: Passage, rarest: float) -> float:
    """Roughly the share of the probability that needs a step rarer than `rarest`; 0 if there is no telling."""
    if not model.has_matrix:
        return 0.0
    chain, rule = model.transient(), model.path_rule
    if rule.target and (horizon := rule.steps or rule.time):
        chain = discounted(chain, 1 / horizon, rule.time is not None)
    if (common := _without_rare_steps(chain, rarest)) is None:
        return 0.0
    if rule.steps and not rule.target:
        whole, part = chain.after(rule.steps), common.after(rule.steps)
        return 1 - part[1] / whole[1] if whole and part and whole[1] else 0.0
    logs, fewer = solved(chain)[0], solved(common)[0]
    if logs is None or fewer is None:
        logs, fewer = likeliest(chain), likeliest(common)
    return -math.expm1(at_start(common, fewer) - at_start(chain, logs))


def _without_rare_steps(chain: Transient, rarest: float) -> Transient | None:
    """They become misses, and so do rare starts. Staying in a state is no step. None if nothing is rare."""
    moves, size = chain.moves.tocoo(), len(chain.law)
    onward = moves.data * (moves.row != moves.col)
    leaving = np.maximum(np.bincount(moves.row, onward, size) + chain.hits + chain.misses, SMALLEST)
    rare = _rare(moves.row, onward / leaving[moves.row], rarest)
    rare_hits, rare_starts = chain.hits * (chain.hits < rarest * leaving), _rare(np.zeros(size), chain.law, rarest)
    if not (rare.any() or rare_hits.any() or rare_starts.any()):
        return None
    kept = compact(sparse.coo_array((moves.data * ~rare, moves.coords), shape=moves.shape))
    misses = chain.misses + np.bincount(moves.row, moves.data * rare, size) + rare_hits
    return replace(chain, moves=kept, hits=chain.hits - rare_hits, misses=misses, law=chain.law * ~rare_starts)


def _rare(groups: Array, chances: Array, rarest: float) -> Mask:
    """The least chances of each group, as many as add up to less than `rarest`."""
    small = np.flatnonzero((chances > 0) & (chances < rarest))
    small = small[np.lexsort((chances[small], groups[small]))]
    sums = np.cumsum(chances[small])
    before = (sums - chances[small])[np.searchsorted(groups[small], groups[small])]
    rare = np.zeros(len(chances), bool)
    rare[small] = sums - before < rarest
    return rare
