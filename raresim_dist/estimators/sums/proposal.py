"""Draw all terms of a sum but its largest from a mixture of laws, with the likelihood ratio of the mixture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.distributions.tables import Masses
from raresim_dist.estimators.sums.bins import TermBins
from raresim_dist.estimators.sums.components import MixtureComponent
from raresim_dist.estimators.sums.totals import Integers, ragged
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.sums import Sum
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.elementary import exp, log
from raresim_dist.streams.lanes import M1, State, cell, uniform

_EVEN_SHARE = 0.1  # of the choice of a part, so that none is left out; a judgement, which costs at most a tenth


@inlined
def _long_uniform(state: State) -> float:
    """From two outputs, so as fine as the table of cumulative probabilities that it is compared with."""
    return min((cell(uniform(state)) + uniform(state)) * (1 / M1), 1 - 2.0**-52)


@inlined
def _normal_between(state: State, low: float, width: float) -> float:
    nearest = min(max(low, 0.0), low + width)
    while True:
        z = low + width * uniform(state)
        u, drop = uniform(state), (z * z - nearest * nearest) / 2
        if u < 1 - drop or u < exp(-drop):
            return z


@kernel
def _redraw(
    state: State,
    z: Array,
    ends: Integers,
    components: Integers,
    tables: tuple[Array, Integers],
    bins: tuple[float, float, Array, Array],
    statistics: Array,
) -> None:
    """Redraw the normals of sums that are not from component 0, and add up the statistics of their bins."""
    (cumulative, guide), (start, width, values, stretches), first = tables, bins, 0
    for row in range(ends.size):
        component, value, stretch, peak = components[row], statistics[row, 0], statistics[row, 1], statistics[row, 2]
        for i in range(first, ends[row]):
            if component:
                u = _long_uniform(state)
                j = guide[component, int(u * values.size)]
                while cumulative[component, j] < u:
                    j += 1
                z[i] = _normal_between(state, start + j * width, width)
            else:
                j = math.floor((z[i] - start) * (1 / width))
            if 0 <= j < values.size:
                value, stretch, peak = value + values[j], stretch + stretches[j], max(peak, values[j])
            else:
                peak = math.inf
        statistics[row, 0], statistics[row, 1], statistics[row, 2], first = value, stretch, peak, ends[row]


@kernel
def _gather(terms: Array, ends: Integers, sums: Array) -> None:
    """Bring each row's total, its greatest term and the number of terms equal to that up to date."""
    first = 0
    for row in range(ends.size):
        total, greatest, ties = sums[row, 0], sums[row, 1], sums[row, 2]
        for term in terms[first : ends[row]]:
            ties = 1.0 if term > greatest else ties + (term == greatest)
            total, greatest = total + term, max(greatest, term)
        sums[row, 0], sums[row, 1], sums[row, 2], first = total, greatest, ties, ends[row]


@kernel
def _log_weights(statistics: Array, counts: Array, leads: Integers, settings: Array, offsets: Array) -> Array:
    """−ln Σ over components of (share × density of the component / true density)."""
    out, logs = np.empty(counts.size), np.empty(settings.shape[1])
    thetas, caps, stretches, boosts = settings[0], settings[1], settings[2], settings[3]
    for row in range(counts.size):
        largest, total = -math.inf, 0.0
        for k in range(logs.size):
            ratio = thetas[k] * statistics[row, 0] + stretches[k] * statistics[row, 1] + boosts[k] * counts[row]
            logs[k] = ratio + offsets[leads[row], k] if statistics[row, 2] <= caps[k] else -math.inf
            largest = max(largest, logs[k])
        for k in range(logs.size):
            if logs[k] > largest - 40:
                total += exp(logs[k] - largest)
        out[row] = -largest - log(total)
    return out


@dataclass(frozen=True)
class SmallerTerms:
    """Row i leaves out one term of part leads[i], which has counts[i] terms with that one."""

    leads: Integers
    counts: Array
    totals: Array
    greatest: Array
    ties: Array
    log_weights: Array
    work: float


def mixture_of(components: Sequence[MixtureComponent]) -> dict[str, Array]:
    """As plain data. `log_shares` has a row for each component, and a column for each part that may lead."""
    scores = np.maximum([component.scores for component in components], -1e300)
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    leads = (1 - _EVEN_SHARE) * odds / odds.sum(axis=1, keepdims=True) + _EVEN_SHARE / odds.shape[1]
    settings = np.transpose(
        [(component.theta, component.cap, component.stretch, component.boost) for component in components]
    )
    return {"settings": settings.copy(), "log_shares": np.log(leads * [[component.share] for component in components])}


class MixtureProposal:
    """With no `bins` there is only component 0."""

    def __init__(self, model: Sum, bins: TermBins | None, settings: Array, log_shares: Array) -> None:
        self._parts, self._bins, self._settings = model.parts, bins, settings
        self._choice = Masses(np.arange(log_shares.size, dtype=float), log_shares.ravel())
        etas, boosts = np.zeros(log_shares.shape), settings[3]
        if bins:
            size = bins.values.shape[1]
            cumulative = np.ones((len(model.parts), len(etas), size))
            for k, (theta, cap, stretch, _) in enumerate(settings.T[1:], 1):
                meter.check()
                etas[k], chances = bins.reweighted(theta, cap, stretch)
                sums = np.cumsum(chances, axis=1)
                cumulative[:, k] = sums / sums[:, -1:]
            starts = np.maximum(np.arange(size) / size, 1e-300)
            self._tables = [(part, np.array([row.searchsorted(starts) for row in part])) for part in cumulative]
        tilts = etas + boosts[:, None]  # of the counts
        counts = [part.count for part in model.parts]
        cumulants = [sum(count.cumulant(eta) for count, eta in zip(counts, row, strict=True)) for row in tilts.tolist()]
        self._offsets = np.ascontiguousarray((log_shares + etas - np.array(cumulants)[:, None]).T)
        self._counts = [counts[0].tilted(eta) for eta in tilts[:, 0].tolist()]
        lengths = [counts[0].tilted_mean(eta) + model.mean_count - counts[0].mean for eta in tilts[:, 0].tolist()]
        self.mean_count = float(np.exp(log_shares).sum(axis=1) @ lengths)

    def draw(self, rng: Rng, n: int) -> SmallerTerms:
        choices = self._choice.upper_quantile(rng.standard_exponential(n)).astype(np.int64)
        components, leads = np.divmod(choices, len(self._parts))
        sums, statistics = np.tile([0, -math.inf, 0], (n, 1)), np.tile([0, 0, -math.inf], (n, 1))
        lead_counts, work = np.empty(n), 0.0
        for place, part in enumerate(self._parts):
            counts = np.full(n, part.count.mean) if part.is_fixed else self._random_counts(rng, components)
            leading = leads == place
            np.copyto(lead_counts, counts, where=leading)
            work += counts.sum()
            meter.spend(counts.sum())
            for rows, ends in ragged(np.maximum(counts - leading, 0)):
                z = rng.standard_normal(int(ends[-1]))
                if c := self._bins:
                    grid = c.starts[place], c.widths[place], c.values[place], c.stretches[place]
                    _redraw(rng.state, z, ends, components[rows], self._tables[place], grid, statistics[rows])
                _gather(part.law.from_normal(z), ends, sums[rows])
        log_weights = _log_weights(statistics, lead_counts, leads, self._settings, self._offsets)
        return SmallerTerms(leads, lead_counts, sums[:, 0], sums[:, 1], sums[:, 2], log_weights, max(work, n))

    def _random_counts(self, rng: Rng, components: Integers) -> Array:
        sizes = np.bincount(components).tolist()
        drawn = [law.sample(rng, size) for law, size in zip(self._counts, sizes, strict=False) if size]
        counts = np.empty(components.size)
        counts[np.argsort(components.astype(np.uint8), kind="stable")] = np.concatenate(drawn)
        return counts
