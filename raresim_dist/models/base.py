"""What the runner needs of every model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from raresim_dist.distributions import Distribution


@dataclass(frozen=True)
class Settled:
    """An answer that follows from a model's structure, such as 0 for a target that no path can reach."""

    value: float
    reason: str


class Model:
    """A system and one question about it.

    A model is a frozen dataclass. Its `__post_init__` checks the arguments, raises `InputError` with the
    argument's name as the key, and brings them to one form, since they make the key of a cell. An argument
    at its default is left out of that key, so a default must never change. The driver builds a model and
    pickles it for the workers, so it holds the contents of its files, and not their paths.

    Estimators serve a model by what it offers. Subclass `Scored` for a static model of your own, or `Chain` for a
    system that moves; subclass `Model` itself only together with an `Estimator` that knows it.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.estimators import Estimator, Sample
    >>> @dataclass(frozen=True)
    ... class Heads(Model):
    ...     tosses: int
    ...
    ...     def exact(self):
    ...         return 0.5**self.tosses
    >>> class Toss(Estimator):
    ...     def sample(self, model, plan, rng, n):
    ...         return Sample((rng.random((n, model.tosses)) < 0.5).all(axis=1), work=n * model.tosses)
    >>> result = estimate(Heads(3), Toss(), relative_error=0.005)
    >>> round(result.estimate / result.exact, 1)
    1.0
    """

    is_probability: ClassVar[bool] = True
    is_search: ClassVar[bool] = False
    """Whether the answer is the best that a search finds. Two may then differ, and the variance does not rank them."""
    served_by: ClassVar[str | None] = None
    """The estimators that a refusal suggests, where few apply."""

    def exact(self) -> float | None:
        """The exact answer, where one is cheap. It is shown beside results; no estimator may read it."""
        return None

    def bounds(self) -> tuple[float, float] | None:
        """Certain bounds on an answer that is not known exactly. A result that lies outside them gets a warning."""
        return None

    def asked(self) -> "Model":
        """What estimators are given: itself, unless it only stands for another model."""
        return self

    def verdicts(self, low: float, high: float) -> dict[str, Any]:
        """Plain data for `extra` that follows from a result's interval."""
        return {}

    def conclusions(self, outputs: Mapping[str, Mapping[str, Any]], samples: int, confidence: float) -> dict[str, Any]:
        """The same, from a result's `outputs`."""
        return {}

    def settled(self) -> Settled | None:
        """The answer, if there is nothing to simulate."""
        return None

    def findings(self) -> dict[str, Any]:
        """Plain data to show in `extra` beside every estimator's result."""
        return {}

    def warnings(self) -> list[str]:
        """What every result for this model must say about the model itself."""
        return []

    def doubts(self, estimate: float) -> list[str]:
        """The same, for what depends on the answer."""
        probability = estimate if self.is_probability else None
        return list(dict.fromkeys(text for law in self.laws() for text in law.warnings(probability)))

    def laws(self) -> list[Distribution]:
        """Those that it draws from."""
        return [part for part in getattr(self, "__dict__", {}).values() if isinstance(part, Distribution)]

    def input_laws(self) -> Mapping[str, Sequence[Distribution]]:
        """By their names in `Hits`: a law for each column, or one for all. They must be independent."""
        return {}

    def _set(self, **values: Any) -> None:
        """Store checked arguments on a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)
