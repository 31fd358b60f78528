"""How often the 95% intervals of derivatives, quantiles, shortfalls and curves hold the exact answer.

Run it as `python -m benchmarks.nested_coverage [RUNS] [QUESTION ...]`. Each question's runs are spread evenly over
its problems, and each run has pilots of its own.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np
from scipy import integrate, special, stats

from raresim_dist import Result, estimate
from raresim_dist.models import (
    Derivative,
    Expectation,
    ExpectedShortfall,
    LimitState,
    Model,
    Quantile,
    Queue,
    Sum,
    TailCurve,
)

Problem = tuple[str, Model, str, float | Sequence[float]]

_EXPONENTIAL, _NORMAL = {"dist": "expon"}, {"dist": "norm"}
_SPHERE = LimitState({"x": {"dist": "norm", "size": 3}}, "sum(x**2)", 36)  # chi-squared
_PRODUCT = LimitState({"x": {"dist": "lognorm", "s": 0.5}, "y": {"dist": "lognorm", "s": 1.2}}, "x * y", 400)
_CLAIMS = Sum({"dist": "gamma", "a": 1.5}, 6, 35)
_WAIT = Queue({"dist": "expon", "scale": 1.25}, _EXPONENTIAL, 90)
_COUNTS = Sum({"dist": "poisson", "mu": 3}, 5, 20)
_CHI, _LOGNORMAL, _GAMMA = stats.chi2(3), stats.lognorm(1.3), stats.gamma(9)
_PUT = Expectation({"x": _NORMAL, "y": _NORMAL, "k": 1}, "max(k - x - y, 0)")
_DIGITAL = Expectation({"x": {"dist": "gamma", "a": 2}, "y": _EXPONENTIAL}, "(x + y > 4) + x")


def _shortfall(law: stats.rv_continuous, probability: float) -> float:
    start = law.isf(probability)
    return start + integrate.quad(lambda u: law.sf(start + math.expm1(u)) * math.exp(u) / probability, 0, 30)[0]


def _curve(model: Model, law: stats.rv_continuous) -> tuple[Model, str, list[float]]:
    tails = np.geomspace(0.1, 1e-9, 12)
    return TailCurve(model, law.isf(tails)), "auto", tails.tolist()


_BY_SHAPE = (stats.gamma(9.00006).sf(35) - stats.gamma(8.99994).sf(35)) / 2e-5
_Z = math.log(400) / 1.3
PROBLEMS: dict[str, list[Problem]] = {
    "Derivative": [
        ("a sphere by its level", Derivative(_SPHERE, "level"), "differences", -_CHI.pdf(36)),
        ("a sum by a shape", Derivative(_CLAIMS, "terms.a"), "differences", _BY_SHAPE),
        ("a wait by its level", Derivative(_WAIT, "level"), "differences", -0.16 * math.exp(-18)),
        ("a digital by a scale", Derivative(_DIGITAL, "inputs.y.scale"), "differences", 4 / 3 * stats.gamma(3).pdf(4)),
        (
            "a product by a spread",
            Derivative(_PRODUCT, "inputs.y.s"),
            "score_function",
            stats.norm.pdf(_Z) * _Z * 1.2 / 1.69,
        ),
        ("a sum by a scale", Derivative(_CLAIMS, "terms.scale"), "score_function", 35 * _GAMMA.pdf(35)),
        ("a put by its strike", Derivative(_PUT, "inputs.k"), "pathwise", special.ndtr(0.5**0.5)),
        (
            "a put by a spread",
            Derivative(_PUT, "inputs.x.scale"),
            "weak_derivative",
            stats.norm.pdf(0.5**0.5) * 0.5**0.5,
        ),
    ],
    "Quantile": [
        ("a sphere", Quantile(_SPHERE, 1e-8), "auto", _CHI.isf(1e-8)),
        ("a product", Quantile(_PRODUCT, 1e-6), "auto", _LOGNORMAL.isf(1e-6)),
        ("a sum", Quantile(_CLAIMS, 1e-9), "tilt", _GAMMA.isf(1e-9)),
        ("a wait", Quantile(_WAIT, 1e-10), "siegmund", 5 * math.log(0.8e10)),
        ("a count", Quantile(_COUNTS, 1e-7), "tilt", stats.poisson(15).isf(1e-7)),
    ],
    "ExpectedShortfall": [
        ("a sphere", ExpectedShortfall(_SPHERE, 1e-6), "auto", _shortfall(_CHI, 1e-6)),
        ("a product", ExpectedShortfall(_PRODUCT, 1e-4), "auto", _shortfall(_LOGNORMAL, 1e-4)),
        ("a sum", ExpectedShortfall(_CLAIMS, 1e-9), "tilt", _shortfall(_GAMMA, 1e-9)),
        ("a wait", ExpectedShortfall(_WAIT, 1e-6), "siegmund", 5 * math.log(0.8e6) + 5),
    ],
    "TailCurve": [
        ("a sphere", *_curve(_SPHERE, _CHI)),
        ("a product", *_curve(_PRODUCT, _LOGNORMAL)),
        ("a sum", _curve(_CLAIMS, _GAMMA)[0], "tilt", _curve(_CLAIMS, _GAMMA)[2]),
    ],
}


def _holds(result: Result, exact: float | Sequence[float]) -> bool:
    """Of a curve, whether the band holds at every level."""
    if isinstance(exact, Sequence):
        band = result.extra["curve"]
        return all(low <= one <= high for low, one, high in zip(band["low"], exact, band["high"], strict=True))
    return result.ci_low is not None and result.ci_high is not None and result.ci_low <= exact <= result.ci_high


def main(runs: int, questions: Sequence[str]) -> None:
    print("| question | problem | estimator | runs | held | warned |\n|---|---|---|---|---|---|")
    for question in questions:
        problems = PROBLEMS[question]
        for title, model, estimator, exact in problems:
            count = math.ceil(runs / len(problems))
            results = [estimate(model, estimator, relative_error=0.03, replicate=run) for run in range(count)]
            held, warned = sum(_holds(one, exact) for one in results), sum(bool(one.warnings) for one in results)
            print(f"| `{question}` | {title} | `{estimator}` | {count} | {held} | {warned} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or list(PROBLEMS))
