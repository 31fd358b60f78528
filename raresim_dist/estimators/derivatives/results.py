"""What every estimator of a derivative shows: the derivatives, the answer itself, and the elasticities."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from raresim_dist.estimators.base import Reading
from raresim_dist.models.derivative import Derivative
from raresim_dist.statistics.names import ELASTICITY_OF
from raresim_dist.statistics.sample import VALUES

VALUE, ELASTICITY = "value", "elasticity"


def slope_column(place: int) -> str:
    """The name of a column that holds the derivative in one argument."""
    return f"slope{place}" if place else VALUES


def reading_of(
    model: Derivative, value: str, slopes: Sequence[str], hidden: Iterable[str], biases: Sequence[str | None] = ()
) -> Reading:
    """From formulas for the answer, for each derivative, and for the bias of each."""
    outputs, output_biases = {VALUE: value}, dict[str, str]()
    for place, (argument, slope) in enumerate(zip(model.arguments, slopes, strict=True)):
        factors = {ELASTICITY: f" * {argument.value!r} / ({value})"}
        if model.is_gradient:
            factors = {argument.key: "", ELASTICITY_OF + argument.key: factors[ELASTICITY]}
        outputs |= {name: f"({slope}){factor}" for name, factor in factors.items()}
        if biases and biases[place]:
            output_biases |= {name: f"({biases[place]}){factor}" for name, factor in factors.items()}
    reading = Reading(outputs=outputs, biases=output_biases, hidden=list(hidden), bias_output=(*biases, None)[0])
    return reading if slopes[0] == VALUES else replace(reading, formula=slopes[0])


def with_doubts(reading: Reading, inner: Reading, count: int, ratio: float) -> Reading:
    """What the inner estimator may not have seen yet, where a replication has `count` of its own.

    The derivative is about `ratio` times the answer, and is taken to be as much in doubt.
    """
    unseen = [(samples / count, amount * abs(ratio)) for samples, amount in inner.unseen]
    return replace(reading, bias=max(reading.bias, inner.bias), leverage=inner.leverage / count, unseen=unseen)
