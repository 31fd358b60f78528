"""P(A₁ + … + A_b > 1) for independent exponentials with falling rates ν₁ > … > ν_b, to about nine digits.

With M(s) = Π νᵢ/(νᵢ − s), it is the integral of M(s) exp(−s)/(2πi s) up any line between 0 and ν_b. The residues
at the rates give the usual alternating series (Algorithm 16.2 of the Handbook), which is short when links are
reliable and loses every digit when many are not, or when two rates are close. So the series is summed with its
cancellation measured, and where that is too much, the integral is taken through its saddle point, where nothing
cancels.

Rates are given by their `drops`, νᵢ − νᵢ₊₁ with ν_b last, so that no difference of rates is ever rounded.
"""

import math

import numpy as np

from raresim_dist.jit import kernel
from raresim_dist.streams import Array

_MOST_CANCELLATION = 1e4  # it costs four of a double's sixteen digits
_NEGLIGIBLE = 1e-12  # a term below the twelve digits that are left
_STEPS_PER_WIDTH = 7  # the trapezoid rule's error is then about exp(−32)
_POINTS = 32  # of the integral, taken side by side; a judgement: a few vectors wide


@kernel
def tail(drops: Array, rates: Array) -> tuple[float, float]:
    """The logarithm of the probability, and the density at 1 divided by the probability. `rates` is scratch space."""
    total = 0.0
    for i in range(drops.size - 1, -1, -1):
        total += drops[i]
        rates[i] = total
    log_tail, hazard = _series(drops, rates)
    return _integral(drops, rates) if math.isnan(log_tail) else (log_tail, hazard)


@kernel
def _series(drops: Array, rates: Array) -> tuple[float, float]:
    """Σⱼ exp(−νⱼ) Π νᵢ/(νᵢ − νⱼ), from the slowest rate up, or NaN. What follows a tiny term is tiny too."""
    last = drops.size - 1
    total = size = density = first_product = first_log = 1.0
    for j in range(last, -1, -1):
        product, log, gap = 1.0, -rates[j], 0.0
        for i in range(j - 1, -1, -1):
            gap += drops[i]
            product *= rates[i] / gap
            if product > 1e100:
                product, log = 1.0, log + math.log(product)
        if j == last:
            first_product, first_log, density = product, log, rates[j]
            continue
        gap = 0.0
        for i in range(j + 1, last + 1):
            gap += drops[i - 1]
            product *= -rates[i] / gap
            if not 1e-100 < abs(product) < 1e100:
                product, log = math.copysign(1.0, product), log + math.log(abs(product))
        term = product / first_product * math.exp(log - first_log)
        total, size, density = total + term, size + abs(term), density + term * rates[j]
        if abs(term) < _NEGLIGIBLE * total or not size < _MOST_CANCELLATION:  # the sum is at most its first term
            break
    if not size < _MOST_CANCELLATION * min(total, 1.0):
        return math.nan, math.nan
    return first_log + math.log(first_product * total), max(density / total, 0.0)


@kernel
def _saddle(rates: Array) -> tuple[float, float]:
    """Where |M(s) exp(−s)/s| is least on the real axis, and the width of its peak across the axis.

    If the sum is usually above 1 the point is left of 0, and the integral there is the probability minus 1.
    """
    mean = 0.0
    for rate in rates:
        mean += 1 / rate
    low, high = (-rates.size - 1.0, -1.0) if mean > 1 else (0.0, rates[-1])
    point = curvature = 1.0
    for _ in range(100):
        point = (low + high) / 2
        slope, curvature = -1 / point - 1, 1 / point**2
        for rate in rates:
            inverse = 1 / (rate - point)
            slope, curvature = slope + inverse, curvature + inverse * inverse
        if slope * slope < 0.1 * curvature:
            break
        low, high = (low, point) if slope > 0 else (point, high)
    return point, 1 / math.sqrt(curvature)


@kernel
def _integral(drops: Array, rates: Array) -> tuple[float, float]:
    """The trapezoid rule on the parabola s = c + iy + bend × y², along which every factor of M shrinks."""
    rates = rates[: drops.size]
    c, width = _saddle(rates)
    step, bend = width / _STEPS_PER_WIDTH, 0.5 / (rates[0] - c)
    log_peak = -c
    for rate in rates:
        log_peak += math.log(rate / (rate - c))
    x, y, real, imaginary = np.empty(_POINTS), np.empty(_POINTS), np.empty(_POINTS), np.empty(_POINTS)
    total, density, done, size = 0.5 / c, 0.5, 0, 1.0
    while size > _NEGLIGIBLE / 100:
        for k in range(_POINTS):
            y[k] = step * (done + k + 1)
            x[k], real[k], imaginary[k] = bend * y[k] ** 2, 1.0, 0.0
        for rate in rates:  # M(c)/M(s)
            inverse = 1 / (rate - c)
            for k in range(_POINTS):
                a, b = 1 - x[k] * inverse, -y[k] * inverse
                real[k], imaginary[k] = real[k] * a - imaginary[k] * b, real[k] * b + imaginary[k] * a
        for k in range(_POINTS):
            shrunk = math.exp(-x[k]) / (real[k] ** 2 + imaginary[k] ** 2)
            value = shrunk * complex(math.cos(y[k]), -math.sin(y[k])) * complex(real[k], -imaginary[k])
            value *= complex(1, -2 * bend * y[k])
            total += (value.real * (c + x[k]) + value.imag * y[k]) / ((c + x[k]) ** 2 + y[k] ** 2)
            density += value.real
        done, size = done + _POINTS, abs(value)
    if c > 0:
        return log_peak + math.log(total * step / math.pi), density / total
    unit = math.exp(log_peak) * step / math.pi
    return math.log1p(total * unit), density * unit / (1 + total * unit)
