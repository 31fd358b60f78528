"""Deriving a guide from the target's formula and the chain's structure.

Each way into the event gets a lumped chain of its own, whose cells are the values of its margins. Solving that turns a
margin into a chance, so that the ways are on one scale, and allows for the time that is left.

A margin may hide what matters, as the length of a queue hides that its server has failed. So each variable that
influences a way is tried as a further feature, and so is the user's importance. One is kept if paths to the event
differ in it from other paths with the same margins. What the variables do together is left to a tilt.

Last, the likeliest states are listed and solved exactly, with the ways' guess for what lies beyond them.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.guided.ensemble import Ensemble, Lumping
from raresim_dist.estimators.guided.features import HINT, MOST_DIFFERENCES, Feature, Features
from raresim_dist.estimators.guided.guide import Guide, table_data
from raresim_dist.estimators.guided.listed import listed_table
from raresim_dist.estimators.guided.lumped import Backward, LumpedChain
from raresim_dist.estimators.guided.successors import AllSuccessors, successors_in
from raresim_dist.estimators.guided.tilting import Tilting
from raresim_dist.estimators.guided.trees import Trees
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.slices import SECONDS_PER_UPDATE
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of a guide against its quality. None of them causes a bias.
_BINS, _BINS_OF_DRAWS = 256, 48  # from the start to the event; fewer where successors are only drawn
_SECONDS_EACH, _SECONDS_SEARCHING = 0.6, 4.0  # nominal: for one lumping, and for all with further features
_MOST_ADDED = 3  # features, to one way
_TELLING = 0.15  # a divergence, in nats at the average level, above which a feature is kept
_FAR_OFF = 10  # times, by which a lumping's answer is too low if a feature is missing that rules all others
_COMMON = 1e-2  # an event so likely needs no search
_UNSEEN = 1e-3  # of the answer; a way that no path entered is negligible if less came as near as any did
_KEPT = 1e-6  # of the answer; a rarer way gets no table
_STILL = 0.02  # the share of the particles in which a variable has moved, below which it is a candidate
_TILTED_SHARE = 0.05  # of the answer, for which a way's table is tilted
_TILTINGS = 4
_SECONDS_TILTING, _SECONDS_TRYING = 4.0, 0.15  # nominal: for all tilts, and for one trial
_TRIAL_TREES = 50  # effective ones, which end a trial
_GOOD_COST = 1000  # steps for each, which need no tilt


@dataclass(frozen=True)
class Projection:
    """One way's lumped chain, solved. `nearness` is its chance of the highest margin that any particle reached."""

    way: int
    by: tuple[Feature, ...]
    lumping: Lumping
    worths: Array
    nearness: float

    @property
    def value(self) -> float:
        return float(self.worths[0, 0])

    @property
    def highest_margin(self) -> float:
        return float(self.lumping.margins.max())

    def divergence(self) -> float:
        """Kullback and Leibler's, in the last feature, of paths to the event from all paths with the same others."""
        lumping, worths = self.lumping, self.worths.mean(axis=1)
        cells = np.flatnonzero((worths * lumping.entries > 0) & ~lumping.chain.goal & (lumping.keys != 0))
        groups, entries = np.unique(lumping.coarser[cells], return_inverse=True)[1], lumping.entries[cells]
        leading = entries * worths[cells]
        totals, leading_totals = np.bincount(groups, entries), np.bincount(groups, leading)
        shares = leading / leading_totals[groups]
        logs = np.log(worths[cells]) + np.log(totals[groups]) - np.log(leading_totals[groups])
        on_the_way = leading_totals >= _COMMON * worths[0]
        return float(np.bincount(groups, shares * logs)[on_the_way].mean()) if on_the_way.any() else 0.0


@dataclass
class Derivation:
    """`tables` make a `Guide`; there are none if no path to the event was found. `work` is in steps."""

    tables: list[dict[str, Any]] = field(default_factory=list)
    projections: list[Projection] = field(default_factory=list)
    work: float = 0.0
    extra: dict[str, Any] = field(default_factory=dict)
    warnings: list[Caveat] = field(default_factory=list)


_derived: WeakKeyDictionary[Rng, tuple[Passage, Derivation]] = WeakKeyDictionary()


def derive_guide(model: Passage, rng: Rng) -> Derivation:
    """The entrants of a race share their `rng`, and with it one derivation, for which the first of them pays."""
    if rng in _derived and _derived[rng][0] is model:
        return Derivation(**vars(_derived[rng][1]) | {"work": 0.0})
    _derived[rng] = model, _Search(model, rng).run()
    return _derived[rng][1]


class _Search:
    def __init__(self, model: Passage, rng: Rng) -> None:
        self._model, self._rng, self._features = model, rng, Features(model)
        self._successors = successors_in(model)
        self._influences = model.system.influences()
        self._best: dict[int, Projection] = {}
        self._work = self._seconds = 0.0

    @property
    def _scale(self) -> float:
        """What is known of the answer, as the chance of entering the event."""
        arrivals = (best.lumping.entries[best.lumping.chain.goal].max(initial=0.0) for best in self._best.values())
        return min(max(arrivals, default=0.0), 1.0)

    @property
    def _total(self) -> float:
        return sum(best.value for best in self._best.values())

    def _is_in_doubt(self, projection: Projection) -> bool:
        """Whether no particle entered its way, though paths that came as near as any are not negligible."""
        return not projection.value and projection.nearness > _UNSEEN * min(self._total, 1.0) > 0

    def run(self) -> Derivation:
        features = self._features
        for way in sorted(range(len(features.ways)), key=lambda way: -features.at_start[features.ways[way].margin]):
            if found := next(filter(None, (self._projected(way, by) for by in self._first_features(way))), None):
                self._best[way] = found
        self._seconds, searches = 0.0, [self._refining(way) for way in self._best]
        for _ in itertools.zip_longest(*searches):  # the ways take turns
            pass
        total = self._total
        kept = [best for best in self._best.values() if best.value > _KEPT * total]
        tables = [table_data(one.way, one.by, one.lumping.keys, one.worths, len(features.names)) for one in kept]
        if isinstance(self._successors, AllSuccessors):
            self._seconds = 0.0
            for place in sorted(range(len(kept)), key=lambda place: -kept[place].value):
                if kept[place].value > _TILTED_SHARE * total and self._scale < _COMMON:
                    self._tilt(tables, place, kept[place], self._successors)
            listed, work = listed_table(self._model, features, tables)
            tables, self._work = tables + listed, self._work + work
        ways = {features.ways[one.way].title: self._described(one, total) for one in kept}
        return Derivation(tables, kept, self._work, {"ways": ways}, self._warnings())

    def _first_features(self, way: int) -> Iterator[tuple[Feature, ...]]:
        """In order of preference."""
        features, columns = self._features, self._features.ways[way]
        bins, holds = _BINS if self._successors.is_complete else _BINS_OF_DRAWS, Feature(columns.holds, 0.0)
        if len(columns.differences) <= (MOST_DIFFERENCES if self._successors.is_complete else 1):
            yield holds, *(features.binned(column, bins) for column in columns.differences)
        yield holds, features.binned(columns.margin, bins)

    def _lumped(self, ensemble: Ensemble, scale: float) -> Lumping | None:
        lumping = ensemble.run(self._rng, _SECONDS_EACH, scale)
        self._work, self._seconds = self._work + ensemble.work, self._seconds + ensemble.seconds
        return lumping

    def _projected(self, way: int, by: tuple[Feature, ...]) -> Projection | None:
        """The few particles of a cell can underrate its weight by far, above all near a horizon, and let it die out.

        The rates between the cells do not suffer from that. So where they leave a doubt, no cell is given up.
        """
        found = self._projected_above(way, by, self._scale)
        if found and self._is_in_doubt(found) and found.lumping.is_pruned:
            return self._projected_above(way, by, 0.0) or found
        return found

    def _projected_above(self, way: int, by: tuple[Feature, ...], scale: float) -> Projection | None:
        lumping = self._lumped(Ensemble(self._features, self._successors, way, by), scale)
        if lumping is None or (worths := self._solved(lumping.chain)) is None:
            return None
        if worths[0, 0]:
            return Projection(way, by, lumping, worths, float(worths[0, 0]))
        nearest = self._solved(replace(lumping.chain, goal=lumping.margins == lumping.margins.max()))
        return Projection(way, by, lumping, worths, 1.0 if nearest is None else float(nearest[0, 0]))

    def _solved(self, chain: LumpedChain) -> Array | None:
        backward = Backward(chain, self._features)
        worths = backward.worths()
        self._seconds += SECONDS_PER_UPDATE * backward.work
        return worths

    def _refining(self, way: int) -> Iterator[None]:
        """Add the most telling feature, and then the next. It pauses after each trial."""
        candidates = self._candidates(way)
        for _ in range(_MOST_ADDED):
            base, gains = self._best[way], dict[Feature, tuple[float, Projection]]()
            for feature in candidates:
                if self._seconds > _SECONDS_SEARCHING or self._scale > _COMMON:
                    break
                if (trial := self._projected(way, (*base.by, feature))) and (gain := _gain(base, trial)) > _TELLING:
                    gains[feature] = gain, trial
                yield
            if not gains:
                return
            best, *telling = sorted(gains, key=lambda feature: -gains[feature][0])
            self._best[way] = gains[best][1]
            # A feature may have seemed idle only because the base was too poor to show what it does.
            has_margin = bool(self._features.ways[way].differences)
            was_sound = has_margin and base.value > self._best[way].value / _FAR_OFF
            candidates = telling if was_sound else telling + [one for one in candidates if one not in gains]

    def _influencing(self, way: int) -> list[str]:
        """The variables that the way names, and then those that influence them, nearest first."""
        influences, names = self._influences, list(self._features.ways[way].variables)
        for name in names:  # it grows meanwhile
            names += [other for other in self._features.names if other in influences[name] and other not in names]
        return names

    def _hidden(self, way: int) -> list[str]:
        """Those of them that the way's features do not tell."""
        columns, names = self._features.ways[way], self._influencing(way)
        is_told = (
            self._best[way].value and columns.differences and len(columns.variables) <= len(self._best[way].by) - 1
        )
        return names[len(columns.variables) :] if is_told else names

    def _candidates(self, way: int) -> list[Feature]:
        """The user's importance, and the hidden variables: first those that the ensemble has hardly seen move.

        Those in a margin that do move are left to the tilt.
        """
        features, base, names = self._features, self._best[way], self._hidden(way)
        if not (names and self._successors.is_complete):
            return []
        moved = dict(zip(features.names, (base.lumping.visits.points != features.start).mean(axis=0), strict=True))
        in_margins = features.ways[way].variables if base.value and features.ways[way].differences else ()
        still = [name for name in names if moved[name] < _STILL]
        names = still + [name for name in names if name not in still and name not in in_margins]
        hint = [Feature(HINT, 1 / _BINS)] if features.has_hint and names else []
        return hint + [Feature(features.of_variable(name), 1.0) for name in names]

    def _tilt(self, tables: list[dict[str, Any]], place: int, base: Projection, successors: AllSuccessors) -> None:
        """Put a tilted table in the place of this one, if a trial shows that to be better."""
        features, names = self._features, self._influencing(base.way)
        if not self._hidden(base.way) or self._seconds > _SECONDS_TILTING or (cost := self._cost(tables)) < _GOOD_COST:
            return
        tilting = Tilting(features, tables[place], base.lumping, [features.names.index(name) for name in names])
        visits, coarse = base.lumping.visits, next(self._first_features(base.way))
        for again in range(_TILTINGS):
            if again:
                ensemble = Ensemble(features, successors, base.way, coarse, tilting.table["slopes"])
                if lumping := self._lumped(ensemble, self._scale):
                    visits += lumping.visits
            self._seconds += tilting.learn(visits, successors, self._rng)
            trial = [*tables[:place], dict(tilting.table), *tables[place + 1 :]]
            if (tilted_cost := self._cost(trial)) < cost:
                tables[place], cost = trial[place], tilted_cost
            if self._seconds > _SECONDS_TILTING or cost < _GOOD_COST:
                return

    def _cost(self, tables: list[dict[str, Any]]) -> float:
        """The steps for each effective replication, in a short trial."""
        trees = Trees(self._model.system, Guide(self._features, tables))
        grown = trees.trial(self._rng, _SECONDS_TRYING, _TRIAL_TREES)
        self._work, self._seconds = self._work + grown.steps, self._seconds + trees.seconds(grown)
        return grown.steps / grown.effective if grown.effective else math.inf

    def _described(self, projection: Projection, total: float) -> dict[str, Any]:
        features, outputs = self._features, self._features.program.outputs
        added = [
            "importance" if column == HINT else features.names[column - outputs]
            for column, _ in projection.by
            if column == HINT or column >= outputs
        ]
        return {"share": float(f"{projection.value / total:.2g}"), "also_by": added}

    def _warnings(self) -> list[Caveat]:
        features, warnings = self._features, []
        for way, columns in enumerate(features.ways):
            best = self._best.get(way)
            if self._scale and (best is None or self._is_in_doubt(best)):
                finding, risk = f"no path was found into {columns.title:.80}", "the estimate is too low if there is one"
                warnings.append(Caveat("unreached_modes", finding, risk, "ask about that way alone, or leave it out"))
        if features.is_merged:
            finding = "the event has too many ways into it to tell apart, and some share one margin"
            warnings.append(Caveat("many_regions", finding, "one on a smaller scale may be missed"))
        return warnings[:1]


def _gain(base: Projection, trial: Projection) -> float:
    """How much the trial's last feature adds."""
    if not trial.value:
        return 1.0 if not base.value and trial.highest_margin > base.highest_margin else 0.0
    if not base.value:
        return 1000 + math.log(trial.value)  # above any of the last case, and the likelier the better
    return trial.divergence()
