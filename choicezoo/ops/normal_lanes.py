"""The logarithm of Φ and its inverse, for sixteen values at once.

Those in ``normal`` look each value up in a table. These are plain arithmetic, and so run in lanes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import if_less, maximum, spread
from choicezoo.ops.normal import LOG_SQRT_2PI

_LOG_HALF = math.log(0.5)
# The range of 1 / √s, where s = √(−2 log p): from far out in the tail up to the median.
_FARTHEST, _MEDIAN = 40**-0.5, (-2 * _LOG_HALF) ** -0.25


def _coefficients(function: Callable, low: float, high: float) -> tuple[float, ...]:
    """Of the Chebyshev interpolant on [low, high], mapped to [−1, 1], the highest power first."""
    series = np.polynomial.Chebyshev.interpolate(function, 15, domain=(low, high))
    return tuple(np.polynomial.chebyshev.cheb2poly(series.coef)[::-1])


# Φ(−|x|) / φ(x) is t times a polynomial in t = 4 / (4 + |x|).
_TAIL = _coefficients(lambda t: special.erfcx((4 / t - 4) / 2**0.5) * (np.pi / 2) ** 0.5 / t, 0, 1)
# The quantile is −s plus a polynomial in 1 / √s.
_BEYOND = _coefficients(lambda v: special.ndtri_exp(-(v**-4) / 2) + v**-2, _FARTHEST, _MEDIAN)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Any, low: float, high: float) -> Any:
    """In four cubic parts, which the processor can work on side by side."""
    x = x * (2 / (high - low)) - (low + high) / (high - low)
    square, c, result = x * x, coefficients, spread(0.0)
    for k in (0, 4, 8, 12):
        cubic = (x * c[k] + c[k + 1]) * square + (x * c[k + 2] + c[k + 3])
        result = result * (square * square) + cubic
    return result


@inline
def log_cdf(x: Any) -> tuple[Any, Any]:
    """log Φ(x), within 1e-10, and its derivative. x must be finite."""
    t = 4 / (4 + if_less(x, 0, 0 - x, x))
    ratio = t * _polynomial(_TAIL, t, 0.0, 1.0)
    log_density = x * x * -0.5 - LOG_SQRT_2PI
    density = lanes.exp(log_density)
    # Below 0, Φ is the density times the ratio, and their logarithms are added.
    factor = if_less(x, 0, ratio, 1 - density * ratio)
    return lanes.log(factor) + if_less(x, 0, log_density, 0), if_less(x, 0, 1, density) / factor


@inline
def quantile(log_p: Any) -> tuple[Any, Any]:
    """The x with log Φ(x) = log_p < 0, and its derivative in log_p.

    It is within 1e-9 for x from −40 to 3, and within 1e-6 up to 5.
    """
    log_rest = lanes.log(maximum(1 - lanes.exp(log_p), 1e-16))
    s = lanes.sqrt(if_less(log_p, _LOG_HALF, log_p, log_rest) * -2)
    lower = _polynomial(_BEYOND, 1 / lanes.sqrt(s), _FARTHEST, _MEDIAN) - s
    log_slope = log_p + lower * lower * 0.5 + LOG_SQRT_2PI
    slope = lanes.exp(if_less(log_slope, 700, log_slope, 700))
    return if_less(log_p, _LOG_HALF, lower, 0 - lower), slope
