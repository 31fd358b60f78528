"""Any estimator of a question also serves the questions about it, inside a method that the registry names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from raresim_dist.errors import InputError, one_of
from raresim_dist.estimators.auto import Auto, packaged
from raresim_dist.estimators.base import Estimator
from raresim_dist.estimators.revisions import revisions_of_delegate
from raresim_dist.models.base import Model
from raresim_dist.models.nested import Nested
from raresim_dist.registry import AROUND, ESTIMATORS


def serving(estimator: Estimator, model: Model) -> Estimator:
    """What does the work when this estimator is asked for this model."""
    if not isinstance(model, Nested) or _is_for_nested(estimator, model):
        return estimator
    kind = next(kind for kind in type(model).__mro__ if kind.__name__ in AROUND)
    return AROUND[kind.__name__].load()(estimator)


def _is_for_nested(estimator: Estimator, model: Model) -> bool:
    if isinstance(estimator, Auto):
        return bool(estimator.candidates) and any(_is_for_nested(one, model) for one in estimator.delegates(model))
    return any(issubclass(kind, Nested) for kind in estimator.models)


@dataclass(frozen=True)
class Around(Estimator):
    """A method that samples with `estimator`, which is one for the inner question."""

    estimator: str | Estimator = "auto"

    def __post_init__(self) -> None:
        if isinstance(self.estimator, str):
            one_of("estimator", self.estimator, ESTIMATORS)
        elif not isinstance(self.estimator, Estimator):
            raise InputError("estimator", f"must be an estimator or its name, not {self.estimator!r}")

    @property
    def inner(self) -> Estimator:
        return packaged(self.estimator) if isinstance(self.estimator, str) else self.estimator

    def objection(self, model: Nested) -> str | None:
        inner = model.of.asked()
        return serving(self.inner, inner).why_not(inner)

    def delegates(self, model: Model) -> Sequence[Estimator]:
        return ()

    def revisions_for(self, model: Model) -> Mapping[str, int]:
        if not isinstance(model, Nested):
            return {}
        inner = model.of.asked()
        return revisions_of_delegate(serving(self.inner, inner), inner)
