"""The revisions that are part of a cell's key."""

from collections.abc import Iterable
from typing import Any

from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model


def revisions(estimator: Estimator, model: Model) -> dict[str, int]:
    """Those that have been raised, of the classes that `estimator` builds on and of all that it hands `model` to."""
    found = _raised(type(estimator).__mro__[1:]) | dict(estimator.revisions_for(model))
    for delegate in estimator.delegates(model):
        found |= revisions_of_delegate(delegate, model)
    return dict(sorted(found.items()))


def revisions_of_delegate(delegate: Estimator, model: Model) -> dict[str, int]:
    """With its own, which is otherwise in its description."""
    return _raised([type(delegate)]) | revisions(delegate, model)


def _raised(kinds: Iterable[Any]) -> dict[str, int]:
    return {kind.__name__: kind.revision for kind in kinds if vars(kind).get("revision")}
