"""The ways in which a sum can reach a high level, as a mixture of laws for all of its terms but the largest.

- As they are: one big jump does it.
- Stretched: one more term is large, at any scale. That is rare, but it makes the variance of a heavy-tailed sum.
- Tilted below a cap: the largest term is about c, and the others stay below c and add up to the rest. Small caps
  give the many moderate terms, or the long count, that carry sums whose tails are not very heavy.

Chernoff's bound says how much each cap matters. Nothing here can bias an estimate; it only moves the variance.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from raresim_dist import meter
from raresim_dist.distributions.tables import log_total
from raresim_dist.estimators.sums.bins import HUGE, TermBins, big_jumps
from raresim_dist.estimators.sums.saddlepoint import crossing
from raresim_dist.models.sums import Sum
from raresim_dist.streams import Array

# All are judgements. They spread the draws wider than the bounds advise, which costs little and guards against a miss.
_SOFTENING = 3.0  # a component that is e**3 times less likely is tried e times less often
_NEGLIGIBLE = 21.0  # and one that is e**21, or 1e9, times less likely is left out
_LEAST_TILTED = 0.05  # the share of all tilted components together
_MOST_TILTED = 0.85
_STRETCHED = 0.25  # of the draws that are not tilted
_CAPS_BY_RARITY = 28
_CAPS_BY_SIZE = 12
_CAPS_AT_ENDS = 24


@dataclass(frozen=True)
class MixtureComponent:
    """`scores` has an entry for each part: roughly, ln P(this component, with the largest term in that part)."""

    scores: Array
    theta: float = 0.0
    cap: float = math.inf
    stretch: float = 0.0
    boost: float = 0.0  # a further tilt of a random count
    share: float = field(default=1.0, kw_only=True)


def one_big_jump(model: Sum) -> MixtureComponent:
    """One big jump."""
    pairs = zip(model.parts, big_jumps(model), strict=True)
    return MixtureComponent(np.array([math.log(part.count.mean) + part.law.logsf(jump) for part, jump in pairs]))


def components_of(model: Sum, bins: TermBins) -> list[MixtureComponent]:
    """The first leaves the terms as they are. The shares add up to 1."""
    plain, caps = one_big_jump(model), _caps(bins)
    log_tails = np.transpose([part.law.logsf(np.nextafter(caps, -math.inf)) for part in model.parts])
    log_counts = np.log([part.count.mean for part in model.parts])
    scores, tilted, below, guess = plain.scores, [], -math.inf, None
    for place, cap in enumerate(caps):
        component = _capped(model, bins, cap, log_tails[place], guess)
        if component is None or (total := log_total(component.scores)) == -math.inf:
            continue
        if component.theta == 0:
            scores = np.maximum(scores, component.scores)
        else:  # it also stands for all sizes down to the cap before, and for the parts that reach only those
            near = log_counts + _log_chances_near(log_tails, place)
            leads = np.logaddexp(component.scores - total, near - log_total(near)) - math.log(2)
            tilted.append(MixtureComponent(leads + max(total, below), component.theta, cap))
            guess = component.theta
        below = total
    totals = np.array([log_total(component.scores) for component in tilted])
    shares = np.zeros(len(tilted))
    if (best := totals.max(initial=-math.inf)) > -math.inf:
        shares = np.where(totals > best - _NEGLIGIBLE, np.exp((totals - best) / _SOFTENING), 0)
        shares *= np.clip(special.expit(best - log_total(scores)), _LEAST_TILTED, _MOST_TILTED) / shares.sum()
    rest = 1 - shares.sum()
    return [
        MixtureComponent(scores, share=(1 - _STRETCHED) * rest),
        MixtureComponent(scores, cap=HUGE, stretch=1.0, boost=_boost(model), share=_STRETCHED * rest),
        *(
            MixtureComponent(r.scores, r.theta, r.cap, share=share)
            for r, share in zip(tilted, shares, strict=True)
            if share
        ),
    ]


def _log_chances_near(log_tails: Array, place: int) -> Array:
    """For each part, about ln P(a term lies between the caps on either side); a tail beyond both counts a little."""
    lower = log_tails[max(place - 1, 0)]
    if place + 1 == len(log_tails):
        return lower
    return lower + np.log1p(-0.99 * np.exp(log_tails[place + 1] - np.maximum(lower, -HUGE)))


def _caps(bins: TermBins) -> Array:
    """Even steps in the rarity of a term, in its size, and through the ends of bounded laws."""
    largest = bins.values.max(axis=0)
    by_rarity = largest[np.linspace(0, largest.size - 1, _CAPS_BY_RARITY).astype(int)]
    ends = np.unique(bins.values[bins.values[:, -1] == bins.values[:, -2], -1])
    by_size = np.linspace(0, bins.top, _CAPS_BY_SIZE + 1)[1:]
    caps = np.unique([*by_rarity, *ends[:: ends.size // _CAPS_AT_ENDS + 1], *by_size])
    return caps[(caps >= bins.values[:, 0].max()) & (caps <= largest[-1])]


def _capped(model: Sum, bins: TermBins, cap: float, log_tails: Array, guess: float | None) -> MixtureComponent | None:
    """The tilt under which one term at `cap`, and all the others below it, add up to the level on average."""
    parts, lead = model.parts, int(np.argmax(log_tails))

    def moments(theta: float) -> tuple[Array, Array, float, Array]:
        meter.check()
        etas, chances = bins.reweighted(theta, cap)
        cumulant = sum(part.count.cumulant(eta) for part, eta in zip(parts, etas.tolist(), strict=True))
        if not math.isfinite(cumulant):
            return etas, etas, math.inf, etas
        counts = np.array([part.count.tilted_mean(eta) for part, eta in zip(parts, etas.tolist(), strict=True)])
        return etas, counts, cumulant, (chances * bins.typical).sum(axis=1)

    def total(theta: float) -> float:
        _, counts, cumulant, means = moments(theta)
        return float(counts @ means - means[lead] + cap) if cumulant < math.inf else math.inf

    greatest = np.where(bins.values <= cap, bins.typical, -math.inf).max(axis=1)
    most = sum(max(part.totals_of(value)) for part, value in zip(parts, greatest.tolist(), strict=True))
    if most - greatest[lead] + cap <= model.threshold:
        return None
    with np.errstate(all="ignore"):
        guess = guess or 1 / float(cap - bins.values[lead, 0] or 1)
        theta = 0.0 if total(0.0) >= model.threshold else crossing(total, model.threshold, guess, 1e-4)
        if theta is None:
            return None
        etas, counts, cumulant, _ = moments(theta)
        scores = np.log(counts) + log_tails + cumulant - etas - theta * (model.threshold - cap)
    return MixtureComponent(np.nan_to_num(scores, nan=-math.inf, neginf=-math.inf), theta, cap)


def _boost(model: Sum) -> float:
    """The tilt that makes a second term common, if the count seldom has one."""
    count = model.parts[0].count
    wanted = min(2, count.support[1] - 0.5)
    if count.mean >= wanted:
        return 0.0

    def mean(eta: float) -> float:
        return count.tilted_mean(eta) if count.cumulant(eta) < math.inf else math.inf

    return crossing(mean, wanted, 1.0, 1e-4) or 0.0
