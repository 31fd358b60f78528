"""Building a model or an estimator anew before a run from Python.

A model takes in its functions when it is made: it compiles them, with the values that their globals then have, and
tabulates them. The program may have changed those values since.
"""

import copy
import functools
from collections.abc import Mapping
from typing import Any

from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.models.chains.chain import Chain
from raresim_dist.models.simulation import Simulation
from raresim_dist.sweep.study.identity import is_ours


def renewed(thing: Any) -> Any:
    """A copy of `thing` that has taken in its functions as they are now; or `thing` itself, if it holds none."""
    if not _holds_functions(thing):
        return thing
    if type(thing) is dict:
        return {name: renewed(part) for name, part in thing.items()}
    if type(thing) in (list, tuple):
        return type(thing)(map(renewed, thing))
    if not isinstance(thing, Model | Chain | Estimator):
        return thing
    fresh = copy.copy(thing)
    for name in list(_attributes(fresh)):
        if isinstance(getattr(type(fresh), name, None), functools.cached_property):
            del vars(fresh)[name]
        else:
            vars(fresh)[name] = renewed(vars(fresh)[name])
    # Only our own constructors run again: a subclass's might change its arguments a second time.
    if isinstance(fresh, Simulation):
        Simulation.__init__(fresh, fresh.function, **fresh.parameters)
    elif finish := getattr(next(filter(is_ours, type(fresh).__mro__)), "__post_init__", None):
        finish(fresh)
    return fresh


def _holds_functions(thing: Any) -> bool:
    if isinstance(thing, Chain) and not is_ours(type(thing)):  # its methods are tabulated too
        return True
    if isinstance(thing, Model | Chain | Estimator):
        return any(_holds_functions(part) for name, part in _attributes(thing).items() if not name.startswith("_"))
    if isinstance(thing, Mapping | list | tuple):
        return any(map(_holds_functions, thing.values() if isinstance(thing, Mapping) else thing))
    return callable(thing)


def _attributes(thing: Any) -> dict[str, Any]:
    return getattr(thing, "__dict__", {})
