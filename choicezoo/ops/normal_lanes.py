"""Φ and its inverse, for sixteen values at once.

Those in ``normal`` look each value up in a table. These are plain arithmetic, and so run in lanes.
A probability is held as factor × exp(power), which reaches as far into the tail as its logarithm
would, and spares most of the cost of taking one. In single precision, errors reach 1e-5.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import cheb2poly
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import Lanes, if_less, maximum
from choicezoo.ops.normal import LOG_SQRT_2PI

# The range of 1 / √s, where s = √(−2 log p): from far out in the tail up to the median.
_FARTHEST, _MEDIAN = 40**-0.5, (2 * math.log(2)) ** -0.25


class _Series(NamedTuple):
    """Chebyshev interpolants on [low, high], mapped to [−1, 1], with the highest power first."""

    low: float
    high: float
    double: tuple[float, ...]  # these two: for each precision
    single: tuple[float, ...]


def _series(function: Callable, low: float, high: float) -> _Series:
    fits = [Chebyshev.interpolate(function, degree, domain=(low, high)) for degree in (15, 9)]
    return _Series(low, high, *(tuple(cheb2poly(each.coef)[::-1]) for each in fits))


def _tail(t: np.ndarray) -> np.ndarray:
    """Φ(−|x|) / φ(x) is t times this smooth function of t = 4 / (4 + |x|)."""
    return special.erfcx((4 / t - 4) / 2**0.5) * (np.pi / 2) ** 0.5 / t


_TAIL = _series(_tail, 0.0, 1.0)
# The quantile is −s plus a polynomial in 1 / √s.
_BEYOND = _series(lambda v: special.ndtri_exp(-(v**-4) / 2) + v**-2, _FARTHEST, _MEDIAN)


@inline
def _polynomial(series: _Series, x: Lanes) -> Lanes:
    low, high, double, single = series
    x = x * (2 / (high - low)) - (low + high) / (high - low)
    return _in_pairs(single, x) if lanes.is_single(x) else _in_pairs(double, x)


@inline
def _in_pairs(c: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule in x², whose chain of operations is half as long."""
    square, result = x * x, x * c[0] + c[1]
    for k in range(2, len(c), 2):
        result = result * square + (x * c[k] + c[k + 1])
    return result


@inline
def density(x: Lanes) -> Lanes:
    return lanes.exp(x * x * -0.5 - LOG_SQRT_2PI)


@inline
def _tail_over_density(size: Lanes) -> Lanes:
    t = 4 / (4 + size)
    return t * _polynomial(_TAIL, t)


@inline
def tail(size: Lanes) -> tuple[Lanes, Lanes]:
    """Φ(−size) and φ(size), for a size of 0 or more."""
    height = density(size)
    return height * _tail_over_density(size), height


@inline
def cdf(x: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Φ(x), within 1e-10 of itself, then its factor and its power, and φ / Φ. x must be finite."""
    ratio, height = _tail_over_density(maximum(x, 0 - x)), density(x)
    lesser = height * ratio
    factor = if_less(x, 0, ratio, 1 - lesser)
    power = if_less(x, 0, x * x * -0.5 - LOG_SQRT_2PI, 0)
    return if_less(x, 0, lesser, factor), factor, power, if_less(x, 0, 1, height) / factor


@inline
def quantile(p: Lanes, factor: Lanes, power: Lanes) -> tuple[Lanes, Lanes]:
    """The x with Φ(x) = p, and its derivative in log p. p may have rounded to 0.

    It is within 1e-9 for x from −40 to 3, and within 1e-6 up to 5.
    """
    log_tail = lanes.log(if_less(p, 0.5, factor, maximum(1 - p, 1e-16))) + if_less(p, 0.5, power, 0)
    s = lanes.sqrt(log_tail * -2)
    lower = _polynomial(_BEYOND, 1 / lanes.sqrt(s)) - s
    log_slope = power + lower * lower * 0.5 + LOG_SQRT_2PI
    slope = factor * lanes.exp(if_less(log_slope, 700, log_slope, 700))
    return if_less(p, 0.5, lower, 0 - lower), slope
