"""Seeded limit states with closed-form answers, made to hide their failure regions.

A problem is a union of one to four terms. A term is one block, or the intersection of two. A block is a plane, the
outside of a sphere, a corner or a count, of inputs that no other block uses, so the blocks are independent. Each has
its own unit, between 1e-3 and 1e3. Odd seeds give the score as an opaque function, and even ones as an expression.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from raresim_dist.models import LimitState
from raresim_dist.streams import Array

_KINDS = ("plane", "shell", "corner", "count")
_LARGEST_CORNER = 10


@dataclass(frozen=True)
class Block:
    """It holds where its margin, in the inputs from `first` on, is at least 0."""

    kind: str
    first: int
    weights: tuple[float, ...]  # of a plane; or the signs of a corner's inputs
    threshold: float
    unit: float
    least: int = 0  # inputs that must pass the threshold, in a count

    @property
    def text(self) -> str:
        x, weights = f"x[{self.first}:{self.first + len(self.weights)}]", list(self.weights)
        margins = {
            "plane": f"dot({weights}, {x}) - {self.threshold}",
            "shell": f"sum({x} ** 2) - {self.threshold}",
            "corner": f"min({weights} * {x}) - {self.threshold}",
            "count": f"sum({x} > {self.threshold}) - {self.least}",
        }
        return f"{self.unit} * ({margins[self.kind]})"

    def margin(self, inputs: Array) -> Array:
        x, weights = inputs[..., self.first : self.first + len(self.weights)], np.array(self.weights)
        match self.kind:
            case "plane":
                margin = x @ weights - self.threshold
            case "shell":
                margin = (x * x).sum(axis=-1) - self.threshold
            case "corner":
                margin = (x * weights).min(axis=-1) - self.threshold
            case _:
                margin = (x > self.threshold).sum(axis=-1) - self.least
        return np.asarray(self.unit * margin)


@dataclass(frozen=True)
class Problem:
    terms: tuple[tuple[Block, ...], ...]
    dimension: int
    answer: float
    is_opaque: bool

    def __call__(self, x: Array) -> Array:
        return np.asarray(np.max([np.min([block.margin(x) for block in term], axis=0) for term in self.terms], axis=0))

    def __str__(self) -> str:
        terms = (" & ".join(f"{block.kind} {len(block.weights)}" for block in term) for term in self.terms)
        return f"{'function' if self.is_opaque else 'expression'} of {self.dimension}: {' | '.join(terms)}"

    def model(self) -> LimitState:
        terms = [_call("min", [block.text for block in term]) for term in self.terms]
        return LimitState(
            {"x": {"dist": "norm", "size": self.dimension}}, self if self.is_opaque else _call("max", terms), 0
        )


def problem(seed: int) -> Problem:
    """In 2 to 300 inputs. The likeliest term has a probability from 1e-4 to 1e-12, and others down to 1% of that."""
    rng = np.random.default_rng(seed)
    dimension = round(math.exp(rng.uniform(math.log(2), math.log(300))))
    shape = [1 + int(rng.random() < 0.25) for _ in range(rng.integers(1, 5))]
    while sum(shape) > dimension:
        shape.pop()
    cuts = [0, *sorted(rng.choice(np.arange(1, dimension), sum(shape) - 1, replace=False).tolist()), dimension]
    spans = iter(zip(cuts, np.diff(cuts).tolist(), strict=False))
    chances = 10 ** (-rng.uniform(4, 12) - np.append(0, rng.uniform(0, 2, len(shape) - 1)))
    terms = []
    for count, chance in zip(shape, chances, strict=True):
        share = rng.uniform(0.2, 0.8)
        powers = [1.0] if count == 1 else [share, 1 - share]
        terms.append(tuple(_block(rng, *next(spans), float(chance**power)) for power in powers))
    return Problem(tuple(terms), dimension, -math.expm1(np.log1p(-chances).sum()), seed % 2 == 1)


def _block(rng: np.random.Generator, first: int, size: int, chance: float) -> Block:
    kind, unit, least = str(rng.choice(_KINDS)), float(10 ** rng.uniform(-3, 3)), 0
    weights = np.ones(size)
    if kind == "plane":
        weights = rng.standard_normal(size)
        threshold = np.linalg.norm(weights) * stats.norm.isf(chance)
    elif kind == "shell":
        threshold = stats.chi2.isf(chance, size)
    elif kind == "corner":
        weights = rng.choice([-1.0, 1.0], min(size, rng.integers(2, _LARGEST_CORNER + 1)))
        threshold = stats.norm.isf(chance ** (1 / len(weights)))
    else:
        least = int(rng.integers(1, min(size, 12) + 1))

        def excess(threshold: float) -> float:
            return float(stats.binom.logsf(least - 1, size, stats.norm.sf(threshold))) - math.log(chance)

        threshold = optimize.brentq(excess, -4, 9, xtol=1e-13)
    return Block(kind, first, tuple(weights.tolist()), float(threshold), unit, least)


def _call(function: str, arguments: list[str]) -> str:
    return arguments[0] if len(arguments) == 1 else f"{function}({', '.join(arguments)})"
