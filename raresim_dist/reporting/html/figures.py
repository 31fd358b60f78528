"""The three figures of a panel: its estimates, their cost, and their convergence."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raresim_dist.display.scales import Scale, mark_rarity
from raresim_dist.display.text import cut
from raresim_dist.reporting import labels
from raresim_dist.reporting.html.canvas import ALARM, FAINT, INK, look, styled, two_plots
from raresim_dist.reporting.html.panels import Panel
from raresim_dist.reporting.pooled import PooledResult
from raresim_dist.statistics.agreement import normal_quantile

History = Callable[[str], Sequence[Sequence[Any]]]  # of a cell: samples, CPU seconds, estimate, standard error
Style = dict[str, Any]

_LOG = Scale(logarithmic=True)
_EXACT: Style = {"color": INK, "linewidth": 1.0, "linestyle": (0, (4, 2))}
_NO_HITS: Style = {"marker": "v", "linestyle": "none", "markerfacecolor": "white", "markersize": 6}
_DISPUTED: Style = {"marker": "o", "linestyle": "none", "markerfacecolor": "none", "color": ALARM, "markersize": 11}
_PILOT: Style = _DISPUTED | {"marker": "s", "color": FAINT, "markersize": 9}
_MOST_MARKERS = 30  # of full size on one curve; more would overlap


class Plotter:
    """An estimator keeps its colour from panel to panel, as long as the colours suffice."""

    def __init__(self, panel: Panel, references: Mapping[str, float], names: Sequence[str], history: History) -> None:
        self._panel, self._references, self._history = panel, references, history
        order = list(names if len(names) <= 10 else panel.lines)
        self._looks = {name: look(order.index(name)) for name in panel.lines}
        has_exact = all(any(one.first["exact"] is not None for one in alike) for alike in panel.problems.values())
        self._ratio_label = "÷ exact" if has_exact else "÷ best guess"
        self._places = list(dict.fromkeys(map(self._category, panel.results)))
        values = [result.first["params"][panel.key] for result in panel.results] if panel.is_numeric else []
        self._x_scale = Scale(0 not in values and Scale.fitting(values, span=15).logarithmic)

    def figures(self) -> dict[str, Figure]:
        with styled():
            drawn = {"estimates": self._estimates(), "cost": self._cost(), "convergence": self._convergence()}
        return {kind: figure for kind, figure in drawn.items() if figure}

    def _estimates(self) -> Figure:
        results = self._panel.results
        exact = sorted({(self._x(result), value) for result in results if (value := result.first["exact"]) is not None})
        missed = [result for result in results if result.estimate == 0 and result.interval[1]]
        scale = Scale.fitting(
            [*(one.estimate for one in results), *(y for _, y in exact), *(one.interval[1] for one in missed)]
        )
        legend = list(self._looks.items())
        if exact:
            legend.append(("exact", _EXACT))
        if missed:
            legend.append(("no hits: upper bound", _NO_HITS | {"color": FAINT}))
        if any(result.is_pilot and result.estimate for result in results):
            legend.append(("pilot only", _PILOT))
        if any(result.is_disputed for result in results):
            legend.append(("disagrees", _DISPUTED))
        figure, top, bottom = two_plots(self._panel.title, legend)
        if len({y for _, y in exact}) == 1 and len(self._panel.problems) == 1:
            top.axhline(scale(exact[0][1]), **_EXACT)
        elif exact:
            joined: Style = (
                {} if self._panel.is_numeric and len(exact) > 1 else {"linestyle": "none", "marker": "_", "ms": 16}
            )
            top.plot([x for x, _ in exact], [scale(y) for _, y in exact], zorder=3, **_EXACT | joined)
        ratios = [result.estimate / (self._reference(result) or math.nan) for result in results if result.estimate]
        ratio_scale = Scale.fitting([ratio for ratio in ratios if math.isfinite(ratio)], span=10)
        for place, (name, line) in enumerate(self._panel.lines.items()):
            xs = np.array([self._x(result) for result in line])
            self._draw_estimates(top, xs, line, name, scale, [1.0] * len(line), joined=not exact)
            units = [self._reference(result) if result.estimate else None for result in line]
            self._draw_estimates(bottom, xs + self._nudge(place), line, name, ratio_scale, units, joined=False)
        bottom.axhline(ratio_scale(1.0), **_EXACT)
        top.set_ylabel("estimate")
        bottom.set_ylabel(self._ratio_label)
        scale.mark(top.yaxis)
        ratio_scale.mark(bottom.yaxis)
        self._mark_parameter(bottom)
        return figure

    def _draw_estimates(self, axes: Axes, xs: np.ndarray, line: Sequence[PooledResult], name: str, scale: Scale,
                        units: Sequence[float | None], joined: bool) -> None:  # fmt: skip
        def placed(values: Sequence[float | None]) -> np.ndarray:
            return np.array([scale(None if v is None or not u else v / u) for v, u in zip(values, units, strict=True)])

        style, hit = self._looks[name], np.array([result.estimate != 0 or not result.interval[1] for result in line])
        middle = np.where(hit, placed([result.estimate for result in line]), np.nan)
        low, high = (placed([result.interval[side] for result in line]) for side in (0, 1))
        low = np.where(np.isnan(low), middle - 1, low)  # an interval that reaches 0 gets a decade
        axes.vlines(xs[hit], low[hit], high[hit], color=style["color"], linewidth=1.1)
        size = {"markersize": 2} if len(line) > _MOST_MARKERS else {}
        axes.plot(xs, middle, linestyle="-" if joined and self._panel.is_numeric else "none", **style | size)
        disputed = np.array([result.is_disputed for result in line])
        if not hit.all():
            axes.plot(xs[~hit], high[~hit], **style | _NO_HITS)
        if pilots := [place for place, result in enumerate(line) if result.is_pilot]:
            axes.plot(xs[pilots], middle[pilots], **_PILOT)
        if disputed.any():
            axes.plot(xs[disputed], np.where(hit, middle, high)[disputed], **_DISPUTED)

    def _cost(self) -> Figure | None:
        """Against rarity if that varies, and otherwise against the swept parameter."""
        lines = {
            name: [one for one in line if one.wnrv and not (one.is_solved or one.is_pilot)]
            for name, line in self._panel.lines.items()
        }
        lines = {name: line for name, line in lines.items() if line}
        if not lines:
            return None
        rarities = {self._reference(result) or 0.0 for line in lines.values() for result in line}
        by_rarity = len(rarities) > 1 and min(rarities) > 0 and max(rarities) <= 1
        # From 1e-3 to 1e-300, even a logarithmic axis crowds most points at one end.
        is_vast = by_rarity and max(rarities) < 0.2 and _LOG(min(rarities)) < 10 * _LOG(max(rarities))
        legend = [(name, self._looks[name]) for name in lines]
        if any(result.is_disputed for line in lines.values() for result in line):
            legend.append(("disagrees", _DISPUTED))
        figure, top, bottom = two_plots(self._panel.title, legend)
        for name, line in lines.items():
            xs = [_LOG(self._reference(result)) if by_rarity else self._x(result) for result in line]
            xs = [_LOG(-x) for x in xs] if is_vast else xs
            style = self._looks[name] | {"linestyle": "-" if self._panel.is_numeric else "none"}
            style |= {"markersize": 2} if len(line) > _MOST_MARKERS else {}
            top.plot(xs, [_LOG(result.wnrv) for result in line], **style)
            bottom.plot(xs, [_LOG(result.relative_variance) for result in line], **style)
            if disputed := [(x, _LOG(result.wnrv)) for x, result in zip(xs, line, strict=True) if result.is_disputed]:
                top.plot(*zip(*disputed, strict=True), **_DISPUTED)
        top.set_ylabel("wnrv (s); less is better")
        bottom.set_ylabel("rel. variance")
        _LOG.mark(top.yaxis)
        _LOG.mark(bottom.yaxis)
        bottom.set_xlabel("rarity: the size of the answer")
        if is_vast:
            mark_rarity(bottom.xaxis)
        elif by_rarity:
            bottom.invert_xaxis()
            _LOG.mark(bottom.xaxis)
        else:
            self._mark_parameter(bottom)
        return figure

    def _convergence(self) -> Figure | None:
        """Of the rarest among the problems that the most estimators could do, and of each one's first repeat."""
        problems: dict[str, dict[str, PooledResult]] = {}
        for name, line in self._panel.lines.items():
            measured = [result for result in line if result.first["wnrv"] and not result.is_pilot]
            for result in sorted(measured, key=lambda result: result.wnrv or 0.0, reverse=True):
                problems.setdefault(result.first["problem"], {})[name] = result  # the cheapest setting stays
        problems = {key: members for key, members in problems.items() if self._references.get(key)}
        if not problems:
            return None
        key = max(problems, key=lambda key: (len(problems[key]), -abs(self._references[key])))
        members, reference = problems[key], self._references[key]
        legend = [(result.estimator, self._looks[name]) for name, result in members.items()]
        figure, top, bottom = two_plots(next(iter(members.values())).problem, legend)
        for name, result in members.items():
            row, style = result.first, self._looks[name] | {"markevery": [-1]}
            points = [
                point[1:4] for point in self._history(row["cell"]) if point[0] < row["samples"] and all(point[1:4])
            ]
            seconds, estimate, error = np.array([*points, (row["cpu_seconds"], row["estimate"], row["std_error"])]).T
            x, half = np.log10(seconds), normal_quantile((1 - row["confidence"]) / 2) * (error / abs(reference))
            top.plot(x, np.log10(error / np.abs(estimate)), **style)
            bottom.plot(x, estimate / reference, **style)
            bottom.fill_between(x, estimate / reference - half, estimate / reference + half, color=style["color"],
                                alpha=0.15, linewidth=0)  # fmt: skip
        bottom.axhline(1.0, **_EXACT)
        low, high = bottom.get_ylim()
        ends = [result.first["estimate"] / reference for result in members.values()]
        bottom.set_ylim(max(low, min(0.0, *ends) - 0.05), min(high, max(2.0, *ends) * 1.05))
        top.set_ylabel("relative error")
        bottom.set_ylabel(self._ratio_label)
        bottom.set_xlabel("CPU seconds")
        _LOG.mark(top.yaxis)
        _LOG.mark(bottom.xaxis)
        Scale(logarithmic=False).mark(bottom.yaxis)
        return figure

    def _reference(self, result: PooledResult) -> float | None:
        return self._references.get(result.first["problem"])

    def _category(self, result: PooledResult) -> str:
        return labels.parameter(result.first, self._panel.key) if self._panel.key else result.estimator

    def _x(self, result: PooledResult) -> float:
        if self._panel.is_numeric:
            return self._x_scale(result.first["params"][self._panel.key])
        return self._places.index(self._category(result))

    def _nudge(self, place: int) -> float:
        """A small sideways shift, so that intervals at one value do not hide each other."""
        xs, count = [self._x(result) for result in self._panel.results], len(self._panel.lines)
        step = (max(xs) - min(xs)) * min(0.018, 0.6 / (count * len(self._places)))
        return (place - (count - 1) / 2) * step if self._panel.key else 0.0

    def _mark_parameter(self, axes: Axes) -> None:
        axes.set_xlabel(cut(labels.short_key(self._panel.key or ""), 50))
        if self._panel.is_numeric:
            self._x_scale.mark(axes.xaxis)
            return
        ticks = range(0, len(self._places), math.ceil(len(self._places) / 10))
        axes.set_xlim(-0.5, len(self._places) - 0.5)
        axes.set_xticks(ticks, [cut(self._places[tick], 50 // len(ticks)) for tick in ticks], size=8)
