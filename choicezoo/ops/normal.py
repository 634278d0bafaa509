"""The standard normal distribution, for use inside kernels.

Each function interpolates values from SciPy, is several times faster than ``erfc``, and returns
its derivative with its value.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from choicezoo.ops.jit import inline, kernel

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_KNOTS_PER_UNIT = 64


def _knots(low: float, high: float) -> np.ndarray:
    return np.arange(low * _KNOTS_PER_UNIT, high * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT


def _spline(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The four coefficients of the Hermite cubic on each interval between knots."""
    rise = np.diff(value)
    left = slope[:-1] / _KNOTS_PER_UNIT
    right = slope[1:] / _KNOTS_PER_UNIT
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


def _mills(x: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * x**2 - LOG_SQRT_2PI - special.log_ndtr(x))


def _polynomial(function: Callable, degree: int, low: float, high: float) -> np.ndarray:
    """Coefficients, highest power first, of the Chebyshev interpolant on [low, high]."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=(low, high))
    return series.convert(kind=np.polynomial.Polynomial).coef[::-1].copy()


# φ(x) is the 256th power of a polynomial in x², and Φ(−|x|) / φ(x) is one in 4 / (4 + |x|).
_ROOT_OF_PDF = _polynomial(lambda square: np.exp((-0.5 * square - LOG_SQRT_2PI) / 256), 7, 0, 144)
_TAIL_OVER_PDF = _polynomial(lambda t: 1 / _mills(4 - 4 / t), 12, 0.25, 1)
_x = _knots(-38, 8)
_LOG_CDF = _spline(special.log_ndtr(_x), _mills(_x))
_s = _knots(0.5, 40)  # the quantile is nearly linear in s = sqrt(-2 log p)
_x = special.ndtri_exp(-0.5 * _s**2)
_QUANTILE = _spline(_x, -_s / _mills(_x))


@inline
def _look_up(table: np.ndarray, distance: float) -> tuple[float, float]:
    """A spline and its slope, at ``distance`` from its first knot."""
    position = distance * _KNOTS_PER_UNIT
    knot = np.uint32(position)
    t = position - knot
    a, b, c, d = table[knot, 0], table[knot, 1], table[knot, 2], table[knot, 3]
    return a + t * (b + t * (c + t * d)), _KNOTS_PER_UNIT * (b + t * (2 * c + 3 * t * d))


@inline
def cdf(x: float) -> tuple[float, float]:
    """Φ(x) and φ(x), with x held within ±12, so that Φ is never below 1e-33.

    It is plain arithmetic, with no table or call, so a loop over it uses vector instructions.
    """
    size = abs(x) if abs(x) < 12.0 else 12.0
    square, t = size * size, 4 / (4 + size)
    density = ratio = 0.0
    for i in range(8):
        density = density * square + _ROOT_OF_PDF[i]
    for _ in range(8):
        density *= density
    for i in range(13):
        ratio = ratio * t + _TAIL_OVER_PDF[i]
    return (1 - density * ratio if x > 0 else density * ratio), density


@inline
def log_cdf(x: float) -> tuple[float, float]:
    """log Φ(x) and its derivative, for any x. The derivative at an infinite x is 0."""
    if -38.0 < x < 8.0:
        return _look_up(_LOG_CDF, x + 38.0)
    if math.isinf(x):
        return min(x, 0.0), 0.0
    if x > 0:
        return -0.5 * math.erfc(x / math.sqrt(2)), math.exp(-0.5 * x * x - LOG_SQRT_2PI)
    r = 1 / (x * x)
    mills = -x / (1 - r * (1 - 3 * r * (1 - 5 * r)))  # the asymptotic series
    return -0.5 * x * x - LOG_SQRT_2PI - math.log(mills), mills


@inline
def log_mass(low: float, high: float) -> float:
    """log[Φ(high) − Φ(low)]."""
    if not high > low:
        return -np.inf
    near, far = (-low, -high) if low > -high else (high, low)
    return log_cdf(near)[0] + math.log(-math.expm1(log_cdf(far)[0] - log_cdf(near)[0]))


@inline
def _lower_quantile(log_p: float) -> tuple[float, float]:
    s = math.sqrt(-2 * log_p)
    if 0.5 <= s < 40.0:
        x, slope = _look_up(_QUANTILE, s - 0.5)
        return x, -slope / s
    x, slope = -s, s
    for _ in range(4):  # Newton's method
        value, slope = log_cdf(x)
        x -= (value - log_p) / slope
    return x, 1 / slope


@inline
def quantile(log_p: float) -> tuple[float, float]:
    """The x with log Φ(x) = log_p < 0, and its derivative in log_p."""
    if log_p > -0.126:
        q = -math.expm1(log_p)
        x, slope = _lower_quantile(math.log(q))
        return -x, slope * (1 - q) / q
    return _lower_quantile(log_p)


@kernel
def draw_below(bound: float, rng: np.random.Generator) -> float:
    """A standard normal draw given that it is below ``bound``, however far in the tail."""
    if bound > 0:
        while True:
            x = rng.standard_normal()
            if x < bound:
                return x
    return min(quantile(log_cdf(bound)[0] - rng.standard_exponential())[0], bound)


@kernel
def draw_between(low: float, high: float, rng: np.random.Generator) -> float:
    """A standard normal draw given that it is between ``low`` and ``high``, in either tail."""
    sign = -1.0 if low > -high else 1.0  # work in the lower tail, where Φ keeps its precision
    near, far = max(sign * low, sign * high), min(sign * low, sign * high)
    log_near = log_cdf(near)[0]
    log_p = log_near + math.log1p(rng.random() * math.expm1(log_cdf(far)[0] - log_near))
    return sign * min(max(quantile(min(log_p, -1e-300))[0], far), near)


@inline
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))
