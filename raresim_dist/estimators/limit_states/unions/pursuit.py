"""The pilot of `cross_entropy` for a union: each part is fitted on its own scale."""

import math

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.limit_states.importance.optimal import OfPart
from raresim_dist.estimators.limit_states.importance.pilot import COMMON, CrossEntropyPilot
from raresim_dist.estimators.limit_states.unions.coverage import Coverage
from raresim_dist.estimators.limit_states.unions.parts import LOG_NEGLIGIBLE, MOST_PURSUED, OnePart, Survey, unreached
from raresim_dist.models.modes import Modes
from raresim_dist.models.scored import Scored


def pursued(model: Scored, modes: Modes, pilot: CrossEntropyPilot) -> Coverage | None:
    """None if the inputs are best drawn as they are. `pilot` is that of the whole event, and gets the warnings."""
    survey = Survey(model, modes, pilot.rng)
    pilot.optimal.work += survey.work
    survey.flat &= pilot.fitter.family == "auto"
    coverage, lost, refusal = Coverage(survey.planes[survey.flat]), [], None
    likeliest = coverage.planes.log_total
    for place in survey.curved[:MOST_PURSUED]:
        part = OfPart(OnePart(model, modes, place), pilot.optimal, likeliest + LOG_NEGLIGIBLE)
        own = pilot.for_another(part)
        try:
            fit = own.run()
        except NotApplicableError as error:
            refusal = error
            lost += [place] * (own.log_reached > part.log_floor)
            continue
        if fit is None:
            return None
        coverage.fits[f"part_{place}"], likeliest = fit, max(likeliest, fit.log_estimate)
    if len(rest := survey.curved[MOST_PURSUED:]):
        coverage.planes += survey.planes[rest[np.isfinite(survey.planes.distances[rest])]]
        lost += rest[np.isinf(survey.planes.distances[rest])].tolist()
    if not (coverage.fits or len(coverage.planes)):
        raise refusal or NotApplicableError("none of the modes can be reached; crude gives an upper bound")
    pilot.warnings += unreached(modes, lost)
    return None if likeliest > math.log(COMMON) else coverage
