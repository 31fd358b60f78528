"""The ranking of the estimators on each problem, and how each one's cost grows with rarity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from raresim_dist.reporting import labels
from raresim_dist.reporting.entries import Entry, grouped
from raresim_dist.reporting.html.panels import Panel
from raresim_dist.reporting.summaries import Sheet
from raresim_dist.statistics.efficiency import NEITHER, UNKNOWN, Growth, Point, Standing, growth, standings

_CLOCK_ERROR = 0.15  # assumed of a CPU time: other work on the machine disturbs it, however long the run
_LEAST_VARIANCE_ERROR = 0.02


@dataclass(frozen=True)
class Ranking:
    problem: str
    reference: float | None
    ranked: list[tuple[Entry, Standing]]
    unranked: list[Entry]

    def sheet(self) -> Sheet:
        lines = []
        for entry, standing in self.ranked:
            places = "–".join(map(str, dict.fromkeys((standing.best_place, standing.worst_place))))
            costs = labels.number(entry.wnrv, 2), labels.number(entry.mean(lambda row: row["speedup"]), 2)
            remark = "has warnings" * entry.is_doubted
            lines.append((places, *_estimate(entry), *costs, _chance(standing.chance_of_best), remark))
        lines += [("–", *_estimate(entry), "–", "–", "–", _why_unranked(entry)) for entry in self.unranked]
        columns = "place", "<estimator", "estimate", "interval", "wnrv", "speed-up", "chance of best", "<"
        cpus = {cpu for entry, _ in self.ranked for row in entry.rows for cpu in row["cpus"]}
        return Sheet(self.problem, columns, lines, "Times from different CPU types do not compare." * (len(cpus) > 1))


def rankings_of(entries: Sequence[Entry], references: Mapping[str, float]) -> list[Ranking]:
    """An estimate that disagrees is not ranked: a tight interval around a wrong number must not win."""
    rankings = []
    for problem, members in grouped(entries, lambda entry: entry.first["problem"]).items():
        ranked = sorted((entry for entry in members if not _why_unranked(entry)), key=lambda entry: entry.wnrv or 0.0)
        errors = [math.hypot(entry.variance_error, _CLOCK_ERROR) for entry in ranked]
        places = standings([entry.wnrv or 0.0 for entry in ranked], errors) if ranked else []
        unranked = [entry for entry in members if _why_unranked(entry)]
        pairs = list(zip(ranked, places, strict=True))
        rankings.append(Ranking(members[0].problem, references.get(problem), pairs, unranked))
    return rankings


def winners(rankings: Sequence[Ranking]) -> Sheet:
    lines = []
    for ranking in rankings:
        best = second = ("–", "–")
        if ranking.ranked:
            (entry, standing), *rest = ranking.ranked
            best = _name(entry) + " (has warnings)" * entry.is_doubted, _chance(standing.chance_of_best)
            for other, _ in rest[:1]:
                ratio = labels.number((other.wnrv or 0.0) / entry.wnrv, 2) if entry.wnrv else "–"
                second = _name(other), ratio
        remark = "; ".join(
            f"{members[0].estimator if len(members) == 1 else f'{len(members)} estimators'}: {why}"
            for why, members in grouped(ranking.unranked, _why_unranked).items()
        )
        lines.append((ranking.problem, labels.number(ranking.reference), *best, *second, remark))
    columns = "<problem", "answer", "<cheapest", "chance of best", "<runner-up", "its cost ×", "<not ranked"
    return Sheet("Which estimator wins", columns, lines)


def growths(panels: Sequence[Panel], references: Mapping[str, float]) -> Sheet:
    lines = []
    for panel in panels:
        for name, line in panel.lines.items():
            simulated = (entry for entry in line if not entry.is_solved)
            placed = [(references[key], entry) for entry in simulated if (key := entry.first["problem"]) in references]
            if panel.key and panel.is_numeric and len({p for p, _ in placed if 0 < p < 1}) > 2:
                found = _growth(placed)
                lines.append((panel.title, labels.short_key(panel.key), name, found.verdict, found.evidence))
    return Sheet("Growth with rarity", ("<model", "<along", "<estimator", "<looks like", "<evidence"), lines)


def _growth(placed: Sequence[tuple[float, Entry]]) -> Growth:
    if disputed := sum(entry.is_disputed for _, entry in placed):
        return Growth(UNKNOWN, f"{disputed} of its {len(placed)} estimates disagree, so its variances mean little")
    points = [
        Point(p, entry.relative_variance, max(entry.variance_error, _LEAST_VARIANCE_ERROR),
              entry.mean(lambda row: row["work"] / row["samples"]) or 1.0)
        for p, entry in placed
        if entry.relative_variance is not None and not entry.is_doubted
    ]  # fmt: skip
    rarest = min((point.probability for point in points), default=0.0)
    rarer = [entry for p, entry in placed if p < rarest]
    if lost := sum(entry.estimate == 0 for entry in rarer):
        return Growth(NEITHER, f"it has hits at p = {rarest:.1e}, and none at {lost} rarer point{'s' * (lost > 1)}")
    found = growth(points)
    left_out = f"; {len(rarer)} rarer with warnings left out" * bool(rarer)
    return Growth(found.verdict, found.evidence + left_out)


def _why_unranked(entry: Entry) -> str:
    if entry.is_disputed:
        return "disagreement"
    if entry.is_solved:
        return "solved"
    if entry.wnrv is None:
        return "no hits" if entry.estimate == 0 and entry.first["samples"] else "no measured cost"
    return ""


def _name(entry: Entry) -> str:
    chosen = sorted({str(row["extra"]["chosen"]) for row in entry.rows if "chosen" in row["extra"]})
    return entry.estimator + f" → {', '.join(chosen)}" * bool(chosen)


def _estimate(entry: Entry) -> tuple[str, str, str]:
    estimate = labels.number(entry.estimate) if entry.estimate else labels.estimate(entry.first)
    return _name(entry), estimate, labels.interval(*entry.interval)


def _chance(chance: float) -> str:
    return "> 99%" if chance > 0.99 else "< 1%" if chance < 0.01 else f"{chance:.0%}"
