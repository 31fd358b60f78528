"""An estimator that does its own work on most models, and takes another form on a family that has one."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.registry import FORMS

Kind = TypeVar("Kind", bound=type[Estimator])

_HANDED_OVER = (
    "is_for",
    "why_not",
    "is_contender",
    "revisions_for",
    "prepare",
    "sample",
    "sees_hits",
    "hits",
    "findings",
)


def has_forms(kind: Kind) -> Kind:
    """Hand a model over to the form that `registry.FORMS` names for it, which is made from this estimator."""
    for name in _HANDED_OVER:
        setattr(kind, name, _handing_over(kind.__name__, getattr(kind, name)))
    return kind


def _handing_over(title: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def by_form(self: Estimator, model: Model, *arguments: Any, **named: Any) -> Any:
        for kind in type(model).__mro__:
            if kind.__module__.startswith("raresim_dist.") and (entry := FORMS.get((title, kind.__name__))):
                return getattr(entry.load()(self), method.__name__)(model, *arguments, **named)
        return method(self, model, *arguments, **named)

    return by_form
