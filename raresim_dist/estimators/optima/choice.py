"""The search that `auto` takes. A race could not tell which will end best, so the problem's form decides."""

from raresim_dist.estimators.optima.base import is_costly
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.models.optima.optimum import Optimum
from raresim_dist.streams import Rng


def search_for(model: Optimum) -> tuple[str, str]:
    """Its name, and why."""
    if not model.space.is_real.all():
        return "annealing", "it suits integers and permutations"
    if model.limits or is_costly(Landscape(model, Rng())):
        return "sample_average", "it needs the fewest points, and each is costly"
    return "evolution", "the variables are real, and points are cheap enough for a population"
