"""softplus(z) = log(1 + e^z), and its moments where z is normal. All take arrays and tensors.

It is positive, and grows like z. An exponential would not do for a step between levels: where some
households never choose the later level, its mean runs into the millions.
"""

import math

import numpy as np
from scipy import optimize, special

from choicezoo.ops.base import Tensor

_NODES = np.linspace(-8, 8, 161)[:, None]
_WEIGHTS = special.softmax(-(_NODES**2) / 2)
#: (n, 1): those of the Hermite polynomials, which have variance 1.
DEGREES = np.arange(1, 25)[:, None]
ROOT_FACTORIALS = np.sqrt(special.factorial(DEGREES))
_HERMITE = special.eval_hermitenorm(DEGREES, _NODES.T) / ROOT_FACTORIALS * _WEIGHTS.T
_LEAST = 1e-30  # stands for 0, which rounding can give
_NEWTON_STEPS = 10


def softplus(z: Tensor) -> Tensor:
    return (z + abs(z)) / 2 + np.log1p(np.exp(-abs(z)))


def inverse(x: Tensor) -> Tensor:
    x = abs(x) + _LEAST
    return x + np.log(-np.expm1(-x))


def mean(location: Tensor, sd: Tensor) -> Tensor:
    """(..., K), as both arguments are."""
    return (_WEIGHTS * _at_nodes(location, sd)).sum(axis=-2)


def expansion(location: Tensor, sd: Tensor) -> Tensor:
    """(..., n, K): its coefficients on the Hermite polynomials of the standardized z."""
    return _HERMITE @ _at_nodes(location, sd)


def location_of(wanted: Tensor, sd: Tensor) -> Tensor:
    """The way back from the mean, by Newton's method on its logarithm, which is concave."""
    location, longest = inverse(wanted), 1.5 * sd + 3  # a longer step could leave the nodes behind
    for _ in range(_NEWTON_STEPS):
        values = _at_nodes(location, sd)
        found, slope = ((_WEIGHTS * x).sum(axis=-2) for x in (values, -np.expm1(-values)))
        step = np.log(found / (abs(wanted) + _LEAST)) * found / slope
        location = location - longest * np.tanh(step / longest)
    return location


def sd_of(wanted_mean: float, wanted_sd: float) -> float:
    """That of z, under which softplus(z) has these moments."""

    def excess(log_sd: float) -> float:
        sd = np.exp([log_sd])
        return np.linalg.norm(expansion(location_of(np.array([wanted_mean]), sd), sd)) - wanted_sd

    if excess(-20) >= 0:
        return math.exp(-20)
    if wanted_mean < _LEAST or excess(10) < 0:
        raise ValueError("Under `order`, a step between levels cannot vary so much about its mean.")
    return math.exp(optimize.brentq(excess, -20, 10))


def _at_nodes(location: Tensor, sd: Tensor) -> Tensor:
    return softplus(location[..., None, :] + sd[..., None, :] * _NODES)
