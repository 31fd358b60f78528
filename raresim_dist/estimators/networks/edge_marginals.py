"""Importance sampling for networks, from each link's share of the failures."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy import special

from raresim_dist import meter
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.networks.base import NetworkEstimator, blocks, joined, unseen
from raresim_dist.estimators.networks.cuts import Cuts
from raresim_dist.estimators.networks.outages import independent_outages, weighted
from raresim_dist.estimators.networks.pilot import FailurePilot, run_pilot
from raresim_dist.models.networks import Network
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph
from raresim_dist.models.networks.structure import StructureFunction
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

# The parts of the mixture. They are judgements; a part with the share s bounds a weight by 1/s times its own.
_PRODUCT = 0.65
_CUT = 0.3
_MODEL = 0.05
_LARGEST_SHARE = 0.95  # so that every link can be up; a judgement


@dataclass(frozen=True)
class EdgeMarginals(NetworkEstimator):
    """Importance sampling from the marginals: each link fails as often as it does when the network has failed.

    If link e is down and pivotal in a share s_e of failures, it is down in s_e + (1 − s_e) q_e of them. Links are drawn
    independently with these probabilities, so an outage is Π (1 − s_e + s_e 1{e is down}/q_e) times as likely as in the
    model, and a failure counts for the inverse of that.

    The Handbook learns s from a Markov chain and samples from this product alone. But such a chain does not move
    between the cuts of a reliable network, and a product almost never draws a long cut with a small share, so the
    estimate is tight and too low. Here s comes from a search for cuts, and the product is mixed with outages in which
    one of those cuts is down, and with a few drawn as in the model. No failure of a known cut can then have a large
    weight. Links in series or in parallel are first made into one, since long chains would multiply the cuts beyond
    listing.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithm 16.6.

    When it fails
    -------------
    It fails where much of the answer lies in a host of cuts, each too unlikely to be found, as between distant
    terminals of a large graph with poor links. A pilot estimates that part, and a run that has not yet seen it is not
    believed. Links that are correlated are refused.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Network
    >>> bridge = Network([[1, 2], [1, 3], [2, 3], [2, 4], [3, 4]], terminals=[1, 4], failure=1e-4)
    >>> print(f"{estimate(bridge, EdgeMarginals(), samples=2000).estimate:.0e}")
    2e-08
    """

    def prepare(self, model: Network, rng: Rng) -> Plan:
        graph = model.reduction.core
        found = run_pilot(graph, rng)
        rows, pivotal = StructureFunction(graph, trees=0).failures(found.outages)
        meter.spent(len(rows))
        pilot = weighted(len(found.outages), rows, pivotal, found.log_masses[rows])
        # The pilot weighs all failures rightly, but leaves out links by chance; the list of cuts has no such gaps.
        shares = (pilot.shares["pivotal"] / pilot.values.sum() + found.search.cuts.shares(graph.size)) / 2
        shares = np.minimum(shares, _LARGEST_SHARE)
        return Plan(
            {"shares": shares, "cuts": asdict(found.search.cuts)},
            found.work + len(rows),
            Reading(unseen=_unseen(graph, shares, found)),
            extra={"reduced_links": graph.size, "cuts": found.search.met_once.size},
            seconds_per_work=2e-7 + 1e-8 * graph.size,
            work_per_sample=1,
        )

    def sample(self, model: Network, plan: Plan, rng: Rng, n: int) -> Sample:
        graph, shares, parts = model.reduction.core, plan["shares"], []
        structure = plan.derived("structure", lambda: StructureFunction(graph))
        cuts = plan.derived("cuts", lambda: Cuts(**plan["cuts"]))
        for size in blocks(n, graph.size):
            down, part = independent_outages(graph.failure, rng, size), rng.random(size)
            down[part < _PRODUCT] |= independent_outages(shares, rng, int(np.sum(part < _PRODUCT)))
            cuts.fail_one(down, np.flatnonzero(part > 1 - _CUT), rng)
            rows, pivotal = structure.failures(down)
            parts.append(weighted(size, rows, pivotal, -_log_tilt(graph, shares, cuts, down[rows])))
        sample = joined(parts)
        return replace(sample, shares={"pivotal": model.reduction.spread(np.asarray(sample.shares["pivotal"]))})


def _log_tilt(graph: ProbabilisticGraph, shares: Array, cuts: Cuts, down: Flags) -> Array:
    """How many times as likely each outage is in the mixture as in the model."""
    product = np.log1p(-shares).sum() + np.einsum("ij,j", down, _log_gains(graph, shares))
    with np.errstate(divide="ignore"):
        cut = np.log(_CUT * cuts.count_down(down)) - cuts.log_total
    return np.logaddexp(np.logaddexp(math.log(_PRODUCT) + product, cut), math.log(_MODEL))


def _log_gains(graph: ProbabilisticGraph, shares: Array) -> Array:
    """The factor by which a link that is down, and not up, raises the tilt of the product."""
    return np.log(graph.failure + shares / (1 - shares)) + graph.rates


def _unseen(graph: ProbabilisticGraph, shares: Array, found: FailurePilot) -> list[tuple[float, float]]:
    """Only the product can draw cuts that are not listed. They are known by those met by chance, or only once.

    The shares were fitted to these very cuts, so a link counts only for what other failures showed of it.
    """
    cuts, once, log_total = found.search.cuts, found.search.met_once, special.logsumexp(found.log_masses)
    rows, links = np.nonzero(found.unlisted_cuts)
    rows = np.append(rows, len(found.unlisted_cuts) + np.repeat(np.arange(once.size), np.diff(cuts.starts)))
    links = np.append(links, cuts.links)
    log_masses = np.append(found.log_unlisted_masses, cuts.logs)
    others = np.maximum(shares[links] - np.exp(log_masses - log_total)[rows], 0)
    tilts = np.bincount(rows, np.log(others + (1 - others) * graph.failure[links]) + graph.rates[links])
    unlisted = np.append(np.ones(len(found.unlisted_cuts), bool), once)
    return unseen(np.append(log_masses[unlisted], found.search.log_left_out), np.append(-tilts[unlisted], 0.0))
