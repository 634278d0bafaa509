"""Φ and its inverse, for sixteen values at once.

Those in ``normal`` look each value up in a table. These are plain arithmetic, and so run in lanes.
A probability is held as factor × exp(power), which reaches as far into the tail as its logarithm
would, and spares most of the cost of taking one. In single precision, errors reach 1e-4.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import cheb2poly
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import if_less, maximum
from choicezoo.ops.normal import LOG_SQRT_2PI

# The range of 1 / √s, where s = √(−2 log p): from far out in the tail up to the median.
_FARTHEST, _MEDIAN = 40**-0.5, (2 * math.log(2)) ** -0.25


class _Series(NamedTuple):
    """Chebyshev interpolants on [low, high], mapped to [−1, 1], with the highest power first."""

    low: float
    high: float
    fine: tuple[float, ...]
    rough: tuple[float, ...]  # for single precision


def _series(function: Callable, low: float, high: float) -> _Series:
    fits = [Chebyshev.interpolate(function, degree, domain=(low, high)) for degree in (15, 7)]
    return _Series(low, high, *(tuple(cheb2poly(each.coef)[::-1]) for each in fits))


def _tail(t: np.ndarray) -> np.ndarray:
    """Φ(−|x|) / φ(x) is t times this smooth function of t = 4 / (4 + |x|)."""
    return special.erfcx((4 / t - 4) / 2**0.5) * (np.pi / 2) ** 0.5 / t


_TAIL = _series(_tail, 0.0, 1.0)
# In powers of t itself, for |x| up to 12.
_ROUGH_TAIL = tuple(Chebyshev.interpolate(_tail, 5, (0.25, 1)).convert(kind=Polynomial).coef[::-1])
# The quantile is −s plus a polynomial in 1 / √s.
_BEYOND = _series(lambda v: special.ndtri_exp(-(v**-4) / 2) + v**-2, _FARTHEST, _MEDIAN)


@inline
def _polynomial(series: _Series, x: Any) -> Any:
    low, high, fine, rough = series
    x = x * (2 / (high - low)) - (low + high) / (high - low)
    return _in_cubics(rough, x) if lanes.is_single(x) else _in_cubics(fine, x)


@inline
def _in_cubics(c: tuple[float, ...], x: Any) -> Any:
    """The processor can work on those parts side by side."""
    square = x * x
    result = (x * c[0] + c[1]) * square + (x * c[2] + c[3])
    for k in range(4, len(c), 4):
        cubic = (x * c[k] + c[k + 1]) * square + (x * c[k + 2] + c[k + 3])
        result = result * (square * square) + cubic
    return result


@inline
def cdf(x: Any) -> tuple[Any, Any, Any, Any]:
    """Φ(x), within 1e-10 of itself, then its factor and its power, and φ / Φ. x must be finite."""
    t = 4 / (4 + if_less(x, 0, 0 - x, x))
    ratio = t * _polynomial(_TAIL, t)
    log_density = x * x * -0.5 - LOG_SQRT_2PI
    density = lanes.exp(log_density)
    tail = density * ratio
    factor, power = if_less(x, 0, ratio, 1 - tail), if_less(x, 0, log_density, 0)
    return if_less(x, 0, tail, factor), factor, power, if_less(x, 0, 1, density) / factor


@inline
def log_mass(low: Any, high: Any) -> Any:
    """log[Φ(high) − Φ(low)], for finite bounds. It keeps its precision in either tail."""
    near, far = if_less(0 - high, low, 0 - low, high), if_less(0 - high, low, 0 - high, low)
    (_, factor, power, _), (_, less, its_power, _) = cdf(near), cdf(far)
    rest = factor - less * lanes.exp(its_power - power)
    return if_less(low, high, power + lanes.log(maximum(rest, 1e-300)), -np.inf)


@inline
def rough_density(x: Any) -> Any:
    """φ(x), for x in single precision and within ±13."""
    return lanes.rough_exp(x * x * -0.5 - LOG_SQRT_2PI)


@inline
def rough_cdf(x: Any, density: Any) -> Any:
    """Φ(x) within 1e-4 of itself, from that φ(x)."""
    t, ratio = 4 / (4 + maximum(x, 0 - x)), lanes.single(_ROUGH_TAIL[0])
    for coefficient in _ROUGH_TAIL[1:]:
        ratio = ratio * t + coefficient
    tail = density * t * ratio
    return if_less(x, 0, tail, 1 - tail)


@inline
def quantile(p: Any, factor: Any, power: Any) -> tuple[Any, Any]:
    """The x with Φ(x) = p, and its derivative in log p. p may have rounded to 0.

    It is within 1e-9 for x from −40 to 3, and within 1e-6 up to 5.
    """
    log_tail = lanes.log(if_less(p, 0.5, factor, maximum(1 - p, 1e-16))) + if_less(p, 0.5, power, 0)
    s = lanes.sqrt(log_tail * -2)
    lower = _polynomial(_BEYOND, 1 / lanes.sqrt(s)) - s
    log_slope = power + lower * lower * 0.5 + LOG_SQRT_2PI
    slope = factor * lanes.exp(if_less(log_slope, 700, log_slope, 700))
    return if_less(p, 0.5, lower, 0 - lower), slope
