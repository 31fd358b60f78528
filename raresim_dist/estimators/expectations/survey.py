"""A short search by splitting for the rare paths that make part of a mean. It serves any chain that steps.

Weighted paths move side by side, and are resampled every few steps. Copies go to those that are nearest to a switch
of the gain, such as a comparison or a max(…, 0), to those at the extremes of a variable, and to those that have gained
much. Paths on different sides of a switch do not compete, so one that has fallen is then led to rise.
Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association reactions".
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.chains.step_kernel import STATE, STEPS, TIME
from raresim_dist.estimators.expectations.path_function import PathLength
from raresim_dist.estimators.expectations.weighted_paths import Mover, WeightedPaths
from raresim_dist.models.chains import PathMean
from raresim_dist.models.chains.gain_terms import GAINS, switches_in
from raresim_dist.models.chains.question import CUT
from raresim_dist.models.chains.states import Indices
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of the search against the rarity of what it finds. Seconds are nominal.
_FEWEST_PATHS, _MOST_PATHS = 64, 1024
_SECONDS_PER_STAGE = 1e-6  # of one path; measured
_QUICK = 24, 0.02  # the stages of a path and the seconds in all, for a gain that shows no sign of hiding anything
_CAREFUL = 600, 0.4  # the same for any other
_OVERRUN = 3  # times those stages, and a few hundred for the longest paths, end the search
_SPARE_STAGES = 200
_MOST_SWITCHES, _MOST_VARIABLES = 6, 6
_COMMON = 0.01  # of the paths on either side of a switch, which then hides nothing
_RAREST = 1e-30  # rarer paths are not favoured further
_LIGHTEST = 1e-40  # lighter ones are dropped, after any discount

# A formula may fail so far out. If it does on ordinary paths, the run says so.
_FAILURES = ArithmeticError, ValueError, LookupError, NotApplicableError
_STEEP = re.compile(r"exp|pow|\*\*(?! *2\b)")


@dataclass(frozen=True)
class Survey:
    """A row for each path, with its gain and any control; and the weights, which add up to about 1."""

    totals: Array
    weights: Array


def survey(gains: Gains, length: PathLength, rng: Rng, effort: int = 1) -> Survey:
    """With `effort` times the usual number of paths. Those that are not over in time end where they are."""
    mover, shares, ended = Mover(gains, rng), _Shares(gains), list[Survey]()

    def end(paths: WeightedPaths) -> None:
        if not len(paths):
            return
        with suppress(*_FAILURES):
            totals = gains.totals(paths.particles, paths.outcomes, paths.integrals, lenient=True)
            defined = np.isfinite(totals).all(axis=1)
            ended.append(Survey(totals[defined], paths.weights[defined]))

    paths, progress = mover.started(effort * _size(gains, length, shares.is_in_doubt)[0]), 0.0
    with suppress(*_FAILURES), np.errstate(all="ignore"):
        while len(paths) and progress < 1:
            meter.check()
            n, steps = _size(gains, length, shares.is_in_doubt)
            progress += 1 / (_OVERRUN * length.counting / steps + (_SPARE_STAGES if shares.is_in_doubt else 1))
            moved = mover.moved(paths, steps)
            clocks = moved.particles[:, TIME if gains.stepper.is_timed else STEPS]
            counts = moved.weights * np.exp(-gains.model.path_rule.discount * clocks) > _LIGHTEST
            going = (moved.outcomes == CUT) & counts & np.isfinite(moved.integrals)
            end(moved[~going & (moved.weights > _LIGHTEST)])
            if len(paths := moved[going]):
                paths = _resampled(paths, shares.of(paths), effort * n, rng)
    end(paths)
    if not ended:
        return Survey(np.zeros((1, 1)), np.ones(1))
    return Survey(np.concatenate([one.totals for one in ended]), np.concatenate([one.weights for one in ended]))


def _size(gains: Gains, length: PathLength, is_in_doubt: bool) -> tuple[int, int]:
    """The number of paths, and the steps of a stage."""
    stages, seconds = _CAREFUL if is_in_doubt else _QUICK
    steps = math.ceil(length.counting / stages)
    each = length.counting * (gains.seconds_per_step + _SECONDS_PER_STAGE / steps)
    return int(np.clip(seconds / each, _FEWEST_PATHS, _MOST_PATHS)), steps


def _resampled(paths: WeightedPaths, shares: Array, n: int, rng: Rng) -> WeightedPaths:
    """In proportion to `shares`, from strata of paths that are favoured alike.

    Each stratum has a uniform of its own: with one for all, every path could take the same of its transitions.
    """
    order = np.argsort(shares / paths.weights, kind="stable")
    ends = shares[order].cumsum()
    chosen = order[np.searchsorted(ends, (np.arange(n) + rng.random(n)) * (ends[-1] / n)).clip(max=len(ends) - 1)]
    copies = paths[chosen]
    copies.weights *= ends[-1] / (n * shares[chosen])
    return copies


class _Shares:
    """How the copies are shared out among the paths."""

    def __init__(self, gains: Gains) -> None:
        self._gains, model = gains, gains.model
        sources = [model.source(key) for key in (*GAINS, "until")]
        texts = [source for source in sources if isinstance(source, str)]
        found = dict.fromkeys(switch for text in texts for switch in switches_in(text))
        switches = [switch for switch in found if _is_number_of_state(model, switch)][:_MOST_SWITCHES]
        self._switches = model.program_of({text: text for text in switches}) if switches else None
        self._seen = np.zeros((2, len(switches)))  # the greatest chance so far of each side of each
        is_opaque = not all(isinstance(source, str | int | float) for source in sources)
        is_steep = not gains.noise and any(map(_STEEP.search, texts))  # pushed noise finds what a steep term hides
        self._may_hide = is_opaque or is_steep
        named = [name for text in texts for name in model.variables_of(text)]
        variables = gains.stepper.states(np.zeros((0, gains.stepper.width))).variables
        self._variables = sorted(variables, key=lambda name: name not in named)[:_MOST_VARIABLES]

    @property
    def is_in_doubt(self) -> bool:
        """Whether the formulas may hide a gain far above those of ordinary paths."""
        return self._may_hide or bool((self._seen < _COMMON).any())

    def of(self, paths: WeightedPaths) -> Array:
        weights, states = paths.weights, self._gains.stepper.states(paths.particles)
        sides, nearing = np.zeros(len(paths), np.int64), list[Array]()
        if self._switches:
            points = np.concatenate([block for _, block in states.blocks()])
            differences = np.nan_to_num(self._switches.or_nan(points))
            self._seen = np.maximum(self._seen, [weights @ (differences > 0), weights @ (differences < 0)])
            sides = np.unique(np.sign(differences) @ 3 ** np.arange(differences.shape[1]), return_inverse=True)[1]
            nearing = [_by_rarity(np.abs(column), sides, weights)[0] for column in differences.T]
        columns = [states.columns[name] for name in self._variables]
        if self._gains.stepper.is_timed and self._gains.model.time:
            columns.append(paths.particles[:, TIME])
        extremes = [np.add(*_by_rarity(column, sides, weights)) for column in columns]
        if self._gains.model.has_matrix:  # whose states may come in any order
            places = np.unique(paths.particles[:, STATE], return_inverse=True)[1]
            extremes.append(weights / np.bincount(places, weights)[places])
        kinds = nearing, extremes, [weights, weights * np.abs(paths.integrals)]
        return sum(part / (part.sum() * len(kind)) for kind in kinds for part in kind if part.any())


def _is_number_of_state(model: PathMean, expression: str) -> bool:
    """Not if it is a vector, or a constant."""
    try:
        model.program_of({"switch": expression})
    except InputError:
        return False
    return bool(model.variables_of(expression))


def _by_rarity(values: Array, groups: Indices, weights: Array) -> tuple[Array, Array]:
    """Each weight over that of all in its group that are no higher, and over that of all that are no lower.

    Copies in these proportions are spread evenly over the logarithm of the probability, as splitting wants them.
    """
    distinct, levels = np.unique(values, return_inverse=True)
    shape = groups.max() + 1, len(distinct)
    table = np.bincount(groups * shape[1] + levels, weights, shape[0] * shape[1]).reshape(shape)
    below, above = table.cumsum(axis=1), table[:, ::-1].cumsum(axis=1)[:, ::-1]
    return weights / (below[groups, levels] + _RAREST), weights / (above[groups, levels] + _RAREST)
