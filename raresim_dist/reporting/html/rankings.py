"""The ranking of the estimators on each problem, and how each one's cost grows with rarity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from raresim_dist.display.kinds import is_search
from raresim_dist.display.text import counted, interval, number
from raresim_dist.reporting import labels
from raresim_dist.reporting.html.panels import Panel
from raresim_dist.reporting.pooled import PooledResult, grouped
from raresim_dist.reporting.summaries import TextTable
from raresim_dist.statistics.efficiency import NEITHER, UNKNOWN, Growth, Rank, VariancePoint, growth, ranks

_CLOCK_ERROR = 0.15  # assumed of a CPU time: other work on the machine disturbs it, however long the run
_LEAST_VARIANCE_ERROR = 0.02  # a judgement: no law of growth holds more closely than this at a finite rarity


@dataclass(frozen=True)
class Ranking:
    problem: str
    reference: float | None
    ranked: list[tuple[PooledResult, Rank]]
    unranked: list[PooledResult]

    def table(self) -> TextTable:
        lines = []
        for result, rank in self.ranked:
            places = "–".join(map(str, dict.fromkeys((rank.best_place, rank.worst_place))))
            costs = number(result.wnrv, 2), number(result.mean(lambda row: row["speedup"]), 2)
            remark = "has warnings" if result.is_doubted else ""
            lines.append((places, *_estimate(result), *costs, _chance(rank.chance_of_best), remark))
        lines += [("–", *_estimate(result), "–", "–", "–", _why_unranked(result)) for result in self.unranked]
        columns = "place", "<estimator", "estimate", "interval", "wnrv", "speed-up", "chance of best", "<"
        cpus = {cpu for result, _ in self.ranked for row in result.rows for cpu in row["cpus"]}
        note = "Times from different CPU types do not compare." if len(cpus) > 1 else ""
        return TextTable(self.problem, columns, lines, note)


def rankings_of(results: Sequence[PooledResult], references: Mapping[str, float]) -> list[Ranking]:
    """An estimate that disagrees is not ranked: a tight interval around a wrong number must not win."""
    rankings = []
    for problem, members in grouped(results, lambda result: result.first["problem"]).items():
        ranked = [result for result in members if not _why_unranked(result)]
        ranked.sort(key=lambda result: result.wnrv or 0.0)
        errors = [math.hypot(result.variance_error, _CLOCK_ERROR) for result in ranked]
        places = ranks([result.wnrv or 0.0 for result in ranked], errors) if ranked else []
        unranked = [result for result in members if _why_unranked(result)]
        pairs = list(zip(ranked, places, strict=True))
        rankings.append(Ranking(members[0].problem, references.get(problem), pairs, unranked))
    return rankings


def winners(rankings: Sequence[Ranking]) -> TextTable:
    lines = []
    for ranking in rankings:
        best = second = ("–", "–")
        if ranking.ranked:
            (result, rank), *rest = ranking.ranked
            name = f"{_name(result)} (has warnings)" if result.is_doubted else _name(result)
            best = name, _chance(rank.chance_of_best)
            if rest:
                other = rest[0][0]
                ratio = number((other.wnrv or 0.0) / result.wnrv, 2) if result.wnrv else "–"
                second = _name(other), ratio
        remark = "; ".join(
            f"{members[0].estimator if len(members) == 1 else f'{len(members)} estimators'}: {why}"
            for why, members in grouped(ranking.unranked, _why_unranked).items()
        )
        lines.append((ranking.problem, number(ranking.reference), *best, *second, remark))
    columns = "<problem", "answer", "<cheapest", "chance of best", "<runner-up", "its cost ×", "<not ranked"
    return TextTable("Which estimator wins", columns, lines)


def growths(panels: Sequence[Panel], references: Mapping[str, float]) -> TextTable:
    lines = []
    for panel in panels:
        for name, line in panel.lines.items():
            sampled = [result for result in line if not (result.is_solved or result.is_pilot)]
            placed = [(references[key], one) for one in sampled if (key := one.first["problem"]) in references]
            if panel.key and panel.is_numeric and len({p for p, _ in placed if 0 < p < 1}) > 2:
                found = _growth(placed)
                lines.append((panel.title, labels.short_key(panel.key), name, found.kind, found.evidence))
    return TextTable("Growth with rarity", ("<model", "<along", "<estimator", "<looks like", "<evidence"), lines)


def _growth(placed: Sequence[tuple[float, PooledResult]]) -> Growth:
    if disputed := sum(result.is_disputed for _, result in placed):
        return Growth(UNKNOWN, f"{disputed} of its {len(placed)} estimates disagree, so its variances mean little")
    points = [
        VariancePoint(p, result.relative_variance, max(result.variance_error, _LEAST_VARIANCE_ERROR),
                      result.mean(lambda row: row["work"] / row["samples"]) or 1.0)
        for p, result in placed
        if result.relative_variance is not None and not result.is_doubted
    ]  # fmt: skip
    rarest = min((point.probability for point in points), default=0.0)
    rarer = [result for p, result in placed if p < rarest]
    if lost := sum(result.estimate == 0 for result in rarer):
        return Growth(NEITHER, f"it has hits at p = {rarest:.1e}, and none at {counted(lost, 'rarer point')}")
    found = growth(points)
    return Growth(found.kind, f"{found.evidence}; {len(rarer)} rarer with warnings left out") if rarer else found


def _why_unranked(result: PooledResult) -> str:
    if is_search(result.first):
        return "see Searches"
    if result.is_disputed:
        return "disagreement"
    if result.is_solved:
        return "solved"
    if result.is_pilot:
        return "pilot only"
    if result.wnrv is None:
        return "no hits" if result.estimate == 0 and result.first["samples"] else "no measured cost"
    return ""


def _name(result: PooledResult) -> str:
    chosen = sorted({str(row["extra"]["chosen"]) for row in result.rows if "chosen" in row["extra"]})
    return f"{result.estimator} → {', '.join(chosen)}" if chosen else result.estimator


def _estimate(result: PooledResult) -> tuple[str, str, str]:
    estimate = number(result.estimate) if result.estimate else labels.estimate(result.first)
    return _name(result), estimate, interval(*result.interval)


def _chance(chance: float) -> str:
    return "> 99%" if chance > 0.99 else "< 1%" if chance < 0.01 else f"{chance:.0%}"
