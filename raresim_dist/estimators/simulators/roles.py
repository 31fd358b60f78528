"""Finding out from plain paths which of a simulator's draws are timers, make its score jump, or decide it alone.

What is found only decides how the simulator is split. A mistake costs time, and causes no bias.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from raresim_dist.estimators.simulators.draws import STEP, VALUE, Site
from raresim_dist.estimators.simulators.probes import Probes
from raresim_dist.estimators.simulators.replay import Path, Replayer, Roles, Timer
from raresim_dist.models.limit_states.simulated.forcing import normal_at

# Judgements.
_MOST_DRAWS = 400  # of one site that are looked at
_LOOK_AHEAD = 300  # later yields, at which a timer may have run out
_FEWEST_MATCHES = 3
_LEAST_SHARE = 0.25  # of the timers that were due, and met a yield; the others may have been cancelled
_EXPERIMENTS = 7  # replays for each site, in each of which one of its largest draws is raised
_DIGITS = 8  # to which the logarithms of two scales agree
_SHARE = 0.1  # of the answer, that a path has such an extreme value with
_RAREST = -36.0  # the log chance of an extreme value; a uniform can come no closer to 1
_PROBES, _FEWEST_HITS = 12, 3  # paths for each site and tail, and those of them that must hit

Place = tuple[Path, int]  # of a draw


def find_roles(replayer: Replayer, paths: Sequence[Path], columns: Sequence[int]) -> Roles:
    """`paths` are whole, and hold the draws of all sites. `columns` are the outputs that may be the score."""
    roles = Roles({}, {})
    for site, places in draws_by_site(paths).items():
        largest = sorted(places, key=lambda place: -place[0].draws[place[1]][VALUE])[:_EXPERIMENTS]
        effects = [replayer.effect(*place) for place in largest]
        for column in columns:
            slope, count = _commonest([[effect[column]] for effect in effects if effect is not None])
            if count >= _FEWEST_MATCHES:
                roles.slopes[site, column] = slope
        shows_at_once = sum(effect is not None for effect in effects) >= _FEWEST_MATCHES
        if not shows_at_once and (timer := _timer(places, 1) or _timer(places, 0)):
            roles.timers[site] = timer
    return roles


def find_rare_draw(replayer: Replayer, paths: Sequence[Path], roles: Roles, log_answer: float) -> Site | None:
    """A site at which one extreme value leads to the target, often enough to matter beside the pilot's answer.

    Splitting would not meet it. Large timers and jumps do not count, since copies reach those step by step.
    """
    counts = Counter(draw[0] for path in paths for draw in path.draws)
    redrawn = {*roles.timers, *(site for site, _ in roles.slopes)}
    for site, places in draws_by_site(paths).items():
        log_chance = max(log_answer + math.log(_SHARE / max(counts[site] / len(paths), 1)), _RAREST)
        for rarity in [math.exp(log_chance)] if site in redrawn else [math.exp(log_chance), -log_chance]:
            chosen = [places[replayer.random.integers(len(places))] for _ in range(_PROBES)]
            if sum(replayer.with_extreme(path, place, rarity)[0] for path, place in chosen) >= _FEWEST_HITS:
                return site
    return None


def has_other_rare_draw(probes: Probes, log_answer: float, size: int) -> bool:
    """The same for draws of any method, and for a rare outcome that splitting with `size` paths would seldom meet.

    Such an outcome may lead to the target with further luck. `probes` measure whether a path hits.
    """
    least = max(_SHARE * math.exp(log_answer), math.exp(_RAREST))
    for site in probes.sites:
        if any(rare.weight * size < 1 for rare in probes.rare_draws(site, least)):
            return True
        if not probes.may_be_redrawn(site):
            depth = min(math.log(max(probes.per_path(site), 1) / least), -_RAREST)
            for normal in (normal_at(depth, 1), normal_at(depth, -1)):
                if sum(probes.measured(draw, normal) or 0 for draw in probes.draws(site, _PROBES)) >= _FEWEST_HITS:
                    return True
    return False


def draws_by_site(paths: Sequence[Path]) -> dict[Site, list[Place]]:
    """The first of each site that a yield followed."""
    by_site = defaultdict[Site, list[Place]](list)
    for path in paths:
        for place, draw in enumerate(path.draws):
            if draw[STEP] < len(path.trail) and len(by_site[draw[0]]) < _MOST_DRAWS:
                by_site[draw[0]].append((path, place))
    return by_site


def _timer(places: Sequence[Place], lag: int) -> Timer | None:
    """If the draws, times one scale, are often the time until a later yield than the very next."""
    values, spans = [], []
    for path, place in places:
        _, _, _, step, value = path.draws[place]
        times = np.unique([time for _, time, _ in path.trail[step : step + _LOOK_AHEAD]])
        if value > 0:
            values.append(value)
            spans.append(times - Timer(1.0, lag).start(path.trail, step))
    scale, count = _commonest([(span[1:] / value).tolist() for value, span in zip(values, spans, strict=True)])
    due = sum(span[0] < scale * value <= span[-1] for value, span in zip(values, spans, strict=True))
    return Timer(scale, lag) if count >= max(_FEWEST_MATCHES, _LEAST_SHARE * due) else None


def _commonest(groups: Sequence[Sequence[float]]) -> tuple[float, int]:
    """The positive number that most groups hold, up to rounding, and how many do."""
    counts, numbers = Counter[float](), dict[float, float]()
    for group in groups:
        rounded = {round(math.log(number), _DIGITS): number for number in group if 0 < number < math.inf}
        counts.update(rounded.keys())
        numbers |= rounded
    if not counts:
        return 0.0, 0
    ((log, count),) = counts.most_common(1)
    return numbers[log], count
