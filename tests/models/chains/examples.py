"""Chains for tests, and exact answers by arithmetic that shares nothing with the product."""

from itertools import pairwise

import mpmath
import numpy as np

from raresim_dist.models import JumpChain


def birth_death(up, down, cap, **options):
    moves = [{"rate": up, "change": {"n": 1}}, {"rate": down, "change": {"n": -1}}]
    return JumpChain({"n": [0, cap]}, moves, **options)


def tandem(cap, names="ab"):
    passes = [{"rate": 0.45, "change": {one: -1, other: 1}} for one, other in pairwise(names)]
    moves = [{"rate": 0.1, "change": {names[0]: 1}}, *passes, {"rate": 0.45, "change": {names[-1]: -1}}]
    return JumpChain({name: [0, cap] for name in names}, moves)


def random_weights(seed, size=7, decades=1.0, density=0.35):
    """An irreducible chain whose weights span so many decades, with none on the diagonal."""
    rng = np.random.default_rng(seed)
    present = (rng.random((size, size)) < density) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    return present * ~np.eye(size, dtype=bool) * 10 ** (-decades * rng.random((size, size)))


def random_matrix(seed, size=7):
    """Probabilities, with some steps that stay."""
    weights = random_weights(seed, size) + np.diag(np.arange(size) % 3 == 0)
    return weights / weights.sum(axis=1, keepdims=True)


def generator(rates):
    """In mpmath's working precision, so that the diagonal is exact."""
    matrix = mpmath.matrix(rates.tolist())
    for i in range(len(rates)):
        matrix[i, i] = -mpmath.fsum(rates[i].tolist())
    return matrix
