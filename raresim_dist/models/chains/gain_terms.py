"""The gain of a `PathMean` as a sum of terms, and the places where it switches from one formula to another."""

import ast
from dataclasses import dataclass
from typing import Any

from raresim_dist.models.chains.path_mean import PathMean
from raresim_dist.usercode.expressions.language import parsed

GAINS = ("running", "final")
_MOST_TERMS = 6  # of one formula; a judgement, since each costs a preparation


@dataclass(frozen=True, eq=False)
class GainTerm(PathMean):
    """One term of a gain. It is only sampled, so no time goes into listing its states."""

    @property
    def has_matrix(self) -> bool:
        return self.is_listed

    @property
    def title(self) -> str:
        key = "final" if self.running is None else "running"
        return f"{key}: {source}" if isinstance(source := getattr(self, key), str) else key


def terms_of(model: PathMean) -> list[GainTerm]:
    """Their means add up to the model's. Each summand that has a switch is a term, and the others make one together."""
    shared: dict[str, Any] = {key: getattr(model, key) for key in ("start", "until", "steps", "time", "discount")}
    terms = []
    for key in GAINS:
        if (source := getattr(model, key)) is not None:
            parts = _parts(source) if isinstance(source, str) else [source]
            terms += [GainTerm(model.chain, **(shared | {key: part})) for part in parts]
    return terms


def switches_in(expression: str) -> list[str]:
    """The differences whose signs decide its comparisons, its greatest and its least.

    >>> sorted(switches_in("x + 100 * (n >= 30) * max(x, 2)"))
    ['n - 30', 'x - 2']
    """
    pairs: list[tuple[ast.expr, ast.expr]] = []
    for node in ast.walk(parsed(expression)):
        match node:
            case ast.Compare(left, _, others):
                pairs += zip([left, *others], others, strict=False)
            case ast.Call(ast.Name("max" | "maximum" | "min" | "minimum"), [left, right]):
                pairs.append((left, right))
    return [ast.unparse(ast.BinOp(left, ast.Sub(), right)) for left, right in pairs]


def _parts(expression: str) -> list[str]:
    summands = [ast.unparse(node) for node in _summands(parsed(expression))]
    parts = [text for text in summands if switches_in(text)]
    if smooth := [f"({text})" for text in summands if text not in parts]:
        parts.insert(0, " + ".join(smooth))
    return parts if 1 < len(parts) <= _MOST_TERMS else [expression]


def _summands(node: ast.expr) -> list[ast.expr]:
    """Products are multiplied out as far as that sets switches apart."""
    if not switches_in(ast.unparse(node)):
        return [node]
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _summands(left) + _summands(right)
        case ast.BinOp(left, ast.Sub(), right):
            return _summands(left) + [ast.BinOp(ast.Constant(-1), ast.Mult(), part) for part in _summands(right)]
        case ast.BinOp(left, ast.Mult(), right):
            firsts, seconds = _summands(left), _summands(right)
            if len(firsts) * len(seconds) <= _MOST_TERMS:
                return [ast.BinOp(first, ast.Mult(), second) for first in firsts for second in seconds]
        case ast.BinOp(left, ast.Div(), right):
            return [ast.BinOp(part, ast.Div(), right) for part in _summands(left)]
    return [node]
